FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
RUN go run ./tools/package -arch "$TARGETARCH" -deb=false \
    && mkdir -p /out/unpacked /out/root/usr/bin /out/root/usr/share/doc/secant /out/root/var/lib/secant \
    && mkdir -m 1777 /out/root/tmp \
    && chown 65532:65532 /out/root/var/lib/secant \
    && tar -xzf dist/secant_*.tar.gz -C /out/unpacked --strip-components=1 \
    && cd /out/unpacked \
    && cp secant /out/root/usr/bin/ \
    && cp LICENSE NOTICE THIRD-PARTY-NOTICES /out/root/usr/share/doc/secant/

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/root/ /
USER 65532:65532
WORKDIR /var/lib/secant
EXPOSE 3868/tcp 3868/sctp 9868/tcp
ENTRYPOINT ["/usr/bin/secant"]
CMD ["run", "-c", "/etc/secant/secant.yaml"]
