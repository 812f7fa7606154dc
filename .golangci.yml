version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gochecknoinits
    - gocritic
    - lll
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - wastedassign
  settings:
    # Imports point one way. The first rule lists what wire may import. Each other rule names a layer and lists all
    # who may import it, so a new package has no such right. A name covers the packages below it. Tests may import any.
    depguard:
      rules:
        wire:
          files: ["${base-path}/wire/**", "!$test"]
          list-mode: lax
          allow: [github.com/secant-dra/secant/wire]
          deny:
            - {pkg: github.com/secant-dra/secant, desc: wire stands on nothing else of ours}
        store:
          files:
            - $all
            - "!$test"
            - "!${base-path}/{agent,backend}/**"
            - "!${base-path}/internal/{cli,service,store,testkit}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/store, desc: "routing, tables, peers and policy keep no records"}
        backend:
          files:
            - $all
            - "!$test"
            - "!${base-path}/*.go"
            - "!${base-path}/{agent,backend,cmd,configs,examples}/**"
            - "!${base-path}/internal/{cli,service}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/backend, desc: routing and the store know nothing of backends}
        peers:
          files:
            - $all
            - "!$test"
            - "!${base-path}/{agent,peers}/**"
            - "!${base-path}/internal/{cli,service}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/peers, desc: the agent joins peers to the rest}
        policy:
          files:
            - $all
            - "!$test"
            - "!${base-path}/{agent,policy}/**"
            - "!${base-path}/internal/{cli,service}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/policy, desc: the agent joins policy to the rest}
        realm:
          files:
            - $all
            - "!$test"
            - "!${base-path}/{agent,realm,routing}/**"
            - "!${base-path}/internal/cli/**"
          deny:
            - {pkg: github.com/secant-dra/secant/realm, desc: tables are reached through routing}
        routing:
          files:
            - $all
            - "!$test"
            - "!${base-path}/{agent,routing}/**"
            - "!${base-path}/internal/cli/**"
          deny:
            - {pkg: github.com/secant-dra/secant/routing, desc: the agent joins routing to the rest}
        agent:
          files:
            - $all
            - "!$test"
            - "!${base-path}/{agent,configs}/**"
            - "!${base-path}/internal/{cli,service}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/agent, desc: only what surrounds the agent may import it}
        configs:
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/cli/**"
            - "!${base-path}/internal/service/*.go"
          deny:
            - {pkg: github.com/secant-dra/secant/configs, desc: only the service and the commands read the configuration}
        service:
          files:
            - $all
            - "!$test"
            - "!${base-path}/*.go"
            - "!${base-path}/configs/**"
            - "!${base-path}/internal/{cli,service}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/service, desc: the service surrounds the agent}
        api:
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/{cli,service/admin}/**"
            - "!${base-path}/internal/service/*.go"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/service/api, desc: only the admin port and its clients use these types}
        commands:
          files:
            - $all
            - "!$test"
            - "!${base-path}/secant.go"
            - "!${base-path}/{internal/cli,tools}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: only Main runs the command line}
    # Lines stay near 120 columns. The margin spares a wrap for the sake of one word.
    lll: {line-length: 130}
    # With no locale, both British and American spellings pass.
    misspell: {}
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
