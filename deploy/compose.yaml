# Two replicas on one PostgreSQL. See docs/operations.md.
name: oemde

x-replica: &replica
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 30s
  environment:
    OEMDE_DB: postgresql://oemde@postgres/oemde
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in deploy/.env}
    OEMDE_TOKEN: ${OEMDE_TOKEN:?set OEMDE_TOKEN in deploy/.env}
    OEMDE_READ_TOKEN: ${OEMDE_READ_TOKEN:-}
    OEMDE_API: 0.0.0.0:8000
    OEMDE_METRICS_LISTEN: 0.0.0.0:9464
  depends_on:
    postgres:
      condition: service_healthy

services:
  # There is no TLS here, so the ports are published on loopback only.
  first:
    <<: *replica
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8001:8000"]
  second:
    <<: *replica
    ports: ["127.0.0.1:50052:50051", "127.0.0.1:8002:8000"]
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: oemde
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in deploy/.env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new database listens only on a socket file.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, oemde]
      interval: 5s
      retries: 12

volumes:
  database: {}
