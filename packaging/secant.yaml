# yaml-language-server: $schema=/usr/share/secant/secant.schema.json
# Secant's configuration. As it comes, it listens on loopback alone and admits no peer.
#
#   sudo -u secant secant check -c /etc/secant/secant.yaml    finds mistakes
#   sudo systemctl reload secant                              applies a change, or says that it needs a restart
#
# Every key:  /usr/share/doc/secant/docs/configuration.md
# Examples:   /usr/share/doc/secant/examples

identity: dra.example
realm: example
listen: tcp://127.0.0.1:3868    # tcp://0.0.0.0:3868 takes links from other machines too

# `systemctl reload secant` needs this port. The package made the token when it was installed.
admin:
  listen: 127.0.0.1:9868
  token_file: admin.token

# peers:
#   - {identity: "*.ims.example", from: 192.0.2.0/24}
#   - {identity: clf1.access.example, connect: "tcp://198.51.100.1:3868"}

# The service can write only under /var/lib/secant and /var/log/secant.
# store: file:/var/lib/secant/tables
# audit: {file: /var/log/secant/audit.jsonl}
