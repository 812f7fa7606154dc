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
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - wastedassign
  settings:
    # Imports point one way. But for the first, each rule names a layer and lists all who may import it, so a
    # new package has no such right. A name covers the packages below it unless it ends in $. Tests may import any.
    depguard:
      rules:
        wire:
          files: ["${base-path}/wire/**", "!$test"]
          deny:
            - {pkg: github.com/secant-dra/secant/backend, desc: wire stands on nothing else of ours}
            - {pkg: github.com/secant-dra/secant/internal, desc: wire stands on nothing else of ours}
        backend:
          files:
            - $all
            - "!$test"
            - "!${base-path}/*.go"
            - "!${base-path}/{backend,cmd,examples}/**"
            - "!${base-path}/internal/{admin,agent,cli,configs,demo,service,store}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/backend, desc: routing cannot tell a backend from a peer}
        peers:
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/{admin,agent,cli,service,telemetry}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/peers$, desc: the agent joins peers to the rest}
        policy:
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/{agent,api,cli,policy,service}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/policy, desc: the agent joins policy to the rest}
        routing:
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/{agent,bench,cli,demo,routing,tablerows}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/realm, desc: the agent joins routing to the rest}
            - {pkg: github.com/secant-dra/secant/internal/routing, desc: the agent joins routing to the rest}
        agent:
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/{admin,api,cli,configs,demo,service,telemetry}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: only what surrounds the agent may import it}
            - {pkg: github.com/secant-dra/secant/internal/api, desc: only what surrounds the agent may import it}
        commands:
          files:
            - $all
            - "!$test"
            - "!${base-path}/*.go"
            - "!${base-path}/tools/**"
            - "!${base-path}/internal/{cli,demo}/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: only commands read the configuration and start a service}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: only commands read the configuration and start a service}
            - {pkg: github.com/secant-dra/secant/internal/service, desc: only commands read the configuration and start a service}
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
