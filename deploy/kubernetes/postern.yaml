# Untested: this file has not been applied to a Kubernetes cluster.
#
# Three nodes. PostgreSQL, the bucket and the Ingress are yours to provide, as are Redis and RabbitMQ if you want them.
# Apply the Secret of secret.example.yaml, set the ConfigMap's values and the image, and then:
#
#   kubectl apply -f postern.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: postern
# After a change here or in the Secret: kubectl rollout restart deployment/postern
data:
  # The address that clients use.
  BASE_URL: https://postern.example.com
  # The addresses or ranges of the ingress controller. While it is empty, all clients count as that one address.
  TRUSTED_PROXIES: ""
  STORAGE_TYPE: s3
  STORAGE_S3_BUCKET: postern
  STORAGE_S3_REGION: us-east-1
  # Empty for Amazon's.
  STORAGE_S3_ENDPOINT: ""
  LOG_FORMAT: json
  LOG_TO_FILE: "false"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: postern
spec:
  replicas: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: postern
  # A new node is there before an old one hands its sessions over.
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  minReadySeconds: 10
  template:
    metadata:
      labels:
        app.kubernetes.io/name: postern
    spec:
      # The pause below, up to 8 seconds to hand the sessions over, and up to 20 to drain.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: postern
      containers:
        - name: postern
          # Build it from the Dockerfile, push it where your machines can pull it, and name it here.
          image: postern:0.1.0
          ports:
            - name: http
              containerPort: 2785
          envFrom:
            - configMapRef:
                name: postern
            - secretRef:
                name: postern
          env:
            - name: ENABLE_CLUSTER_MODE
              value: "true"
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            # These two are for IPv4. If a pod's first address is IPv6, use "::" and "http://[$(POD_IP)]:2785".
            - name: HOST
              value: 0.0.0.0
            # Pods must reach each other there, over plain HTTP. A NetworkPolicy has to allow that.
            - name: NODE_URL
              value: http://$(POD_IP):2785
            - name: PORT
              value: "2785"
            # Nothing in it must last. It is below the volume's root, which others could read.
            - name: DATA_DIR
              value: /var/lib/postern/data
          # It listens only once the database is migrated, which may take a while.
          startupProbe:
            httpGet:
              path: /api/health/live
              port: http
            periodSeconds: 2
            failureThreshold: 300
          # It gives the database 5 seconds to answer.
          readinessProbe:
            httpGet:
              path: /api/health/ready
              port: http
            periodSeconds: 2
            timeoutSeconds: 6
            failureThreshold: 2
          # Not the readiness check: a node that loses the database joins again by itself.
          livenessProbe:
            httpGet:
              path: /api/health/live
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          # The Service takes a moment to stop sending requests, and a node may stop listening at once after SIGTERM.
          lifecycle:
            preStop:
              exec:
                command: ["sleep", "5"]
          # A start; size it by your sessions, and leave room for those of a lost node.
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: ["ALL"]
          volumeMounts:
            - name: data
              mountPath: /var/lib/postern
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: data
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: postern
spec:
  selector:
    app.kubernetes.io/name: postern
  ports:
    - name: http
      port: 2785
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: postern
spec:
  maxUnavailable: 1
  # No pod is ready while the database is away, and that must not block the draining of a machine.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: postern
