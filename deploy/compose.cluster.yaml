# Untested: this file has not been run with a container engine. It needs Compose 2.24.
#
# Three nodes behind HAProxy, with PostgreSQL, Redis and an S3 server. It stands alone, without compose.yaml.
#
#   (umask 077; for name in ENCRYPTION_KEY API_MASTER_KEY POSTGRES_PASSWORD REDIS_PASSWORD STORAGE_S3_SECRET_ACCESS_KEY; do
#     echo "$name=$(openssl rand -hex 32)"
#   done >>.env)
#   docker compose -f compose.cluster.yaml up -d
#
# Other settings go in .env too. compose.rabbitmq.yaml adds RabbitMQ.
name: postern-cluster

# These hold whatever .env says.
x-settings: &settings
  ENABLE_CLUSTER_MODE: "true"
  HOST: 0.0.0.0
  PORT: "2785"
  DATA_DIR: /var/lib/postern
  # A proxy for TLS in front of the balancer is heard from 172.29.85.1. To trust it too, list both in .env.
  TRUSTED_PROXIES: ${TRUSTED_PROXIES:-172.29.85.2}
  BASE_URL: ${BASE_URL:-http://127.0.0.1:2785}
  ENCRYPTION_KEY: ${ENCRYPTION_KEY:?set it in .env, to 64 hex digits}
  API_MASTER_KEY: ${API_MASTER_KEY:?set it in .env}
  DATABASE_URL: postgres://postern:${POSTGRES_PASSWORD}@postgres/postern
  REDIS_URL: redis://:${REDIS_PASSWORD}@redis:6379/0
  STORAGE_TYPE: s3
  STORAGE_S3_ENDPOINT: http://s3:7070
  STORAGE_S3_REGION: us-east-1
  STORAGE_S3_BUCKET: postern
  STORAGE_S3_ACCESS_KEY_ID: postern
  STORAGE_S3_SECRET_ACCESS_KEY: ${STORAGE_S3_SECRET_ACCESS_KEY}

x-node: &node
  build: ..
  restart: unless-stopped
  env_file: .env
  depends_on:
    postgres:
      condition: service_healthy
    s3:
      condition: service_healthy
    redis:
      condition: service_started
  # It hands its sessions over for up to 8 seconds, and then drains for up to 20.
  stop_grace_period: 35s
  read_only: true
  tmpfs:
    - /tmp
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true

services:
  node1:
    <<: *node
    environment:
      <<: *settings
      NODE_URL: http://node1:2785

  node2:
    <<: *node
    environment:
      <<: *settings
      NODE_URL: http://node2:2785

  node3:
    <<: *node
    environment:
      <<: *settings
      NODE_URL: http://node3:2785

  balancer:
    image: haproxy:3.2
    restart: unless-stopped
    # Loopback only: Docker publishes ports past the host's firewall.
    ports:
      - "127.0.0.1:2785:2785"
    networks:
      default:
        ipv4_address: 172.29.85.2
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    read_only: true
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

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

  # It holds nothing that must last, so it writes nothing to disk.
  redis:
    image: redis:8
    restart: unless-stopped
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env, with letters and digits only}
      - --save
      - ""
      - --maxmemory
      - 256mb
      - --maxmemory-policy
      - allkeys-lru

  # Versity's gateway serves each folder in /data as a bucket, so mounting the volume makes the bucket.
  s3:
    image: versity/versitygw:v1.8.0
    restart: unless-stopped
    command: ["--port", ":7070", "posix", "/data"]
    environment:
      ROOT_ACCESS_KEY_ID: postern
      ROOT_SECRET_ACCESS_KEY: ${STORAGE_S3_SECRET_ACCESS_KEY:?set it in .env}
    volumes:
      - media:/data/postern
    healthcheck:
      test: ["CMD", "nc", "-z", "127.0.0.1", "7070"]
      interval: 5s

# The balancer has a fixed address, outside the range of the others, so that it alone can be trusted.
networks:
  default:
    ipam:
      config:
        - subnet: 172.29.85.0/24
          gateway: 172.29.85.1
          ip_range: 172.29.85.128/25

volumes:
  postgres:
  media:
