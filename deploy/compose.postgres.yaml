# Untested: this file has not been run with a container engine.
#
# PostgreSQL in place of SQLite. The volume `data` still holds the keys and the media.
#
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" >>.env
#   docker compose -f compose.yaml -f compose.postgres.yaml up -d
services:
  postern:
    environment:
      DATABASE_URL: postgres://postern:${POSTGRES_PASSWORD}@postgres/postern
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: postern
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env, with letters and digits only}
    volumes:
      - postgres:/var/lib/postgresql/data
    # Over TCP, which the server that sets up the database on the first start does not answer.
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "postern"]
      interval: 5s
      start_period: 60s

volumes:
  postgres:
