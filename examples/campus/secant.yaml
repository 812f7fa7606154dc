# A backend of the kind that main.go adds. docs/backends.md shows how to run it and ask it.

identity: dra.example
realm: example

peers:
  - identity: "*.ims.example"

backends:
  - kind: campus
    identity: campus.access.example
    realm: access.example
    afs: ["*.ims.example"]
    buildings:
      - {name: library, subnet: 192.0.2.0/25}
      - {name: laboratory, subnet: 192.0.2.128/25}
