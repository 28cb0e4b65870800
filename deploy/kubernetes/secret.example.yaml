# Untested: this file has not been applied to a Kubernetes cluster.
#
# Fill in a copy outside the checkout, and apply that. An empty value counts as unset, and no node starts without the first five.
apiVersion: v1
kind: Secret
metadata:
  name: postern
type: Opaque
stringData:
  # postgres://user:password@host/database, direct or through a pooler in session mode.
  DATABASE_URL: ""
  # `openssl rand -hex 32` makes either. Keep the first elsewhere too: without it the database cannot be opened.
  ENCRYPTION_KEY: ""
  API_MASTER_KEY: ""
  STORAGE_S3_ACCESS_KEY_ID: ""
  STORAGE_S3_SECRET_ACCESS_KEY: ""
  # redis://:password@host:6379/0
  REDIS_URL: ""
  # amqp://user:password@host:5672
  AMQP_URL: ""
