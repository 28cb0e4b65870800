# Untested: this file has not been run with a container engine. It needs Compose 2.24.
#
#   docker compose up -d
#   docker compose exec postern cat /var/lib/postern/.api-key
#
# Settings go in .env, beside this file. compose.postgres.yaml adds PostgreSQL.
name: postern

services:
  postern:
    build: ..
    restart: unless-stopped
    env_file:
      - path: .env
        required: false
    # The port and the volume below depend on these, whatever .env says.
    environment:
      HOST: 0.0.0.0
      PORT: "2785"
      DATA_DIR: /var/lib/postern
    # Loopback only: Docker publishes ports past the host's firewall.
    ports:
      - "127.0.0.1:2785:2785"
    volumes:
      - data:/var/lib/postern
    # It drains for up to 20 seconds, and Docker would wait 10.
    stop_grace_period: 30s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

volumes:
  data:
