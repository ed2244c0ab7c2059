apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-tme
  labels: {app.kubernetes.io/name: stream-tme}
spec:
  # Workers share the topic's partitions. Their state is in Kafka, so they need no volume for it.
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: stream-tme}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-tme}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # The Service would otherwise put variables named STREAM_TME_* among the settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: stream-tme:0.3.0
          args:
            - serve
            - --listen=0.0.0.0:9464
            - --tls-ca=/etc/stream-tme/kafka/ca.crt
            - --sasl-password-file=/etc/stream-tme/kafka/password
          envFrom:
            - configMapRef: {name: stream-tme}
          env:
            - name: STREAM_TME_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: stream-tme-kafka, key: username}
            # OpenBLAS counts the node's cores, not the pod's.
            - {name: OPENBLAS_NUM_THREADS, value: "1"}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            # The worker reads this, and takes on only as many streams as fit.
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kafka, mountPath: /etc/stream-tme/kafka, readOnly: true}
      volumes:
        - name: kafka
          secret: {secretName: stream-tme-kafka, defaultMode: 288} # 0440
