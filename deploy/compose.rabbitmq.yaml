# Untested: this file has not been run with a container engine.
#
# Adds RabbitMQ to the cluster. Events wait in PostgreSQL while it is away, so the nodes do not wait for it.
#
#   echo "RABBITMQ_PASSWORD=$(openssl rand -hex 24)" >>.env
#   docker compose -f compose.cluster.yaml -f compose.rabbitmq.yaml up -d
x-node: &node
  environment:
    AMQP_URL: amqp://postern:${RABBITMQ_PASSWORD}@rabbitmq:5672

services:
  node1: *node
  node2: *node
  node3: *node

  rabbitmq:
    image: rabbitmq:4
    restart: unless-stopped
    # It files its data under this name, which would otherwise change with the container.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: postern
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:?set it in .env, with letters and digits only}
    # For consumers on this machine.
    ports:
      - "127.0.0.1:5672:5672"
    volumes:
      - rabbitmq:/var/lib/rabbitmq

volumes:
  rabbitmq:
