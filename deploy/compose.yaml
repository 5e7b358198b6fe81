# Prometheus behind dashauth. There is no default password: the log has a link
# that creates the first administrator.
#
#   docker compose -f deploy/compose.yaml up --build -d
#   docker compose -f deploy/compose.yaml logs dashauth
name: dashauth

services:
  dashauth:
    build: ..
    environment:
      DASHAUTH_UPSTREAM: http://prometheus:9090
      DASHAUTH_PUBLIC_URL: http://127.0.0.1:8080
      DASHAUTH_TITLE: Prometheus
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - data:/var/lib/dashauth
    depends_on: [prometheus]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Longer than dashauth's shutdown timeout of 20s.
    stop_grace_period: 25s
    restart: unless-stopped

  # Publishing a port here would let visitors go around the sign-in.
  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - metrics:/prometheus
    restart: unless-stopped

volumes:
  data:
  metrics:
