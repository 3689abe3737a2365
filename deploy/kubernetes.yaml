# Two replicas with TLS, on a PostgreSQL that you provide. docs/operations.md makes the two secrets.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: oemde
spec:
  replicas: 2
  strategy: { type: Recreate } # an old release must not serve a database that a new one has migrated
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: oemde
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would add variables named OEMDE_*
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: oemde
          image: oemde:0.1.0 # the name that you pushed it under
          env:
            - name: OEMDE_DB
              valueFrom:
                secretKeyRef: { name: oemde, key: database-url }
            - { name: OEMDE_TOKEN_FILE, value: /etc/oemde/secrets/token }
            - { name: OEMDE_READ_TOKEN_FILE, value: /etc/oemde/secrets/read-token }
            - { name: OEMDE_TLS_CERT, value: /etc/oemde/tls/tls.crt }
            - { name: OEMDE_TLS_KEY, value: /etc/oemde/tls/tls.key }
            - { name: OEMDE_API, value: "0.0.0.0:8000" }
            # The kubelet's gRPC probe cannot use TLS. This port serves health and nothing else.
            - { name: OEMDE_HEALTH_LISTEN, value: "0.0.0.0:50050" }
            - { name: OEMDE_METRICS_LISTEN, value: "0.0.0.0:9464" }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: https, containerPort: 8000 }
            - { name: health, containerPort: 50050 }
            - { name: metrics, containerPort: 9464 }
          startupProbe:
            grpc: { port: 50050, service: liveness }
            periodSeconds: 2
            failureThreshold: 150
          # Readiness fails while the database is away. Liveness does not, since a restart would not help.
          readinessProbe:
            grpc: { port: 50050 }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: { port: 50050, service: liveness }
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /etc/oemde/secrets, readOnly: true }
            - { name: tls, mountPath: /etc/oemde/tls, readOnly: true }
      volumes:
        - name: secrets
          secret: { secretName: oemde }
        - name: tls
          secret: { secretName: oemde-tls }
---
apiVersion: v1
kind: Service
metadata:
  name: oemde
spec:
  selector:
    app.kubernetes.io/name: oemde
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
    - { name: https, port: 8000, targetPort: https }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: oemde
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: oemde
