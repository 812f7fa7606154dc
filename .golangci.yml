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
    # Imports point one way. Leaf helpers under internal/ are open to all, and two of them to wire.
    depguard:
      rules:
        wire:
          files: ["${base-path}/wire/**"]
          list-mode: lax
          allow: [github.com/secant-dra/secant/internal/problem, github.com/secant-dra/secant/internal/spelling]
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/backend, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/internal/peers, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/internal/policy, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/internal/realm, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/internal/routing, desc: wire imports no other package of ours}
            - {pkg: github.com/secant-dra/secant/internal, desc: wire imports no other package of ours}
        realm:
          files: ["${base-path}/internal/realm/**"]
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: realm builds on wire alone}
            - {pkg: github.com/secant-dra/secant/backend, desc: realm builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: realm builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/peers, desc: realm builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/policy, desc: realm builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/routing, desc: realm builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: realm builds on wire alone}
        peers:
          files: ["${base-path}/internal/peers/**"]
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: peers builds on wire alone}
            - {pkg: github.com/secant-dra/secant/backend, desc: peers builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: peers builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/policy, desc: peers builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/realm, desc: peers builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/routing, desc: peers builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: peers builds on wire alone}
        policy:
          files: ["${base-path}/internal/policy/**"]
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: policy builds on wire alone}
            - {pkg: github.com/secant-dra/secant/backend, desc: policy builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: policy builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/peers, desc: policy builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/realm, desc: policy builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/routing, desc: policy builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: policy builds on wire alone}
        backend:
          files: ["${base-path}/backend/**"]
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: backend builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: backend builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/peers, desc: backend builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/policy, desc: backend builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/realm, desc: backend builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/routing, desc: backend builds on wire alone}
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: backend builds on wire alone}
        routing:
          files: ["${base-path}/internal/routing/**"]
          deny:
            - {pkg: github.com/secant-dra/secant/internal/agent, desc: routing builds on wire and realm alone}
            - {pkg: github.com/secant-dra/secant/backend, desc: routing builds on wire and realm alone}
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: routing builds on wire and realm alone}
            - {pkg: github.com/secant-dra/secant/internal/peers, desc: routing builds on wire and realm alone}
            - {pkg: github.com/secant-dra/secant/internal/policy, desc: routing builds on wire and realm alone}
            - {pkg: github.com/secant-dra/secant/internal/cli, desc: routing builds on wire and realm alone}
        configs:
          files:
            - $all
            - "!$test"
            - "!${base-path}/cmd/**"
            - "!${base-path}/internal/configs/**"
            - "!${base-path}/internal/cli/**"
            - "!${base-path}/internal/demo/**"
          deny:
            - {pkg: github.com/secant-dra/secant/internal/configs, desc: only the command layer reads the configuration file}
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
