# One server and its Postgres, for callers on this machine. docs/operations/deployment.md has the steps.

name: counterfoil

x-counterfoil: &counterfoil
  image: counterfoil:0.1.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
      OWNER_PASSWORD: ${OWNER_PASSWORD:?set it in deploy/.env}
      SERVER_PASSWORD: ${SERVER_PASSWORD:?set it in deploy/.env}
    volumes:
      - postgres:/var/lib/postgresql
      - ./setup.sql:/docker-entrypoint-initdb.d/setup.sql:ro
    healthcheck:
      # Over TCP, because Postgres listens on its socket alone while setup.sql runs.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 2s
      retries: 60

  migrate:
    <<: *counterfoil
    command: [migrate]
    environment:
      COUNTERFOIL_DATABASE_URL: postgresql://counterfoil_owner:${OWNER_PASSWORD}@postgres/counterfoil
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  server:
    <<: *counterfoil
    restart: unless-stopped
    stop_grace_period: 2m
    environment:
      COUNTERFOIL_DATABASE_URL: postgresql://counterfoil_server:${SERVER_PASSWORD}@postgres/counterfoil
      COUNTERFOIL_REQUIRE_AUTH: "true"
      # No TLS, since the port is published on loopback. Replace this with a certificate before
      # you publish it anywhere else.
      COUNTERFOIL_BEHIND_MESH: "true"
      COUNTERFOIL_METRICS_LISTEN: 0.0.0.0:9464
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
    volumes:
      - data:/var/lib/counterfoil
    depends_on:
      migrate: {condition: service_completed_successfully}

volumes:
  postgres: {}
  data: {}
