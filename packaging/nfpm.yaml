# tools/package runs nfpm on this, in a folder where it has laid out root/ and debian/.
name: secant
arch: ${PACKAGE_ARCH}
version: ${PACKAGE_VERSION}
version_schema: none
section: net
priority: optional
maintainer: The Secant Authors <maintainers@secant.invalid>
homepage: https://github.com/secant-dra/secant
description: |
  Diameter routing agent
  Secant relays, proxies, redirects and fans out Diameter requests over TCP,
  TLS and SCTP. CLF, NACF and HSS backends can run inside it.
depends: [adduser]
suggests: [ca-certificates]
contents:
  - {src: root/usr, dst: /usr, type: tree}
  - {src: root/etc/secant/secant.yaml, dst: /etc/secant/secant.yaml, type: config}
  - {src: configs/examples, dst: /usr/share/doc/secant/examples, type: symlink}
scripts:
  postinstall: debian/postinst
  preremove: debian/prerm
  postremove: debian/postrm
deb:
  compression: gzip
