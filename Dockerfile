FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o /out/dashauth ./cmd/dashauth

FROM alpine:3.23
RUN apk add --no-cache ca-certificates \
    && addgroup -S -g 10001 dashauth \
    && adduser -S -H -u 10001 -G dashauth -h /var/lib/dashauth dashauth \
    && mkdir -p /var/lib/dashauth \
    && chown dashauth:dashauth /var/lib/dashauth \
    && chmod 700 /var/lib/dashauth
COPY --from=build /out/dashauth /usr/bin/dashauth
COPY LICENSE /usr/share/doc/dashauth/copyright
ENV DASHAUTH_LISTEN=0.0.0.0:8080 DASHAUTH_DATA_DIR=/var/lib/dashauth
USER 10001:10001
VOLUME /var/lib/dashauth
EXPOSE 8080
ENTRYPOINT ["/usr/bin/dashauth"]
CMD ["serve"]
