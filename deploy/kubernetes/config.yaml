apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-tme
  labels: {app.kubernetes.io/name: stream-tme}
data:
  # Any flag of `serve` can be a variable here.
  STREAM_TME_BOOTSTRAP: kafka.example.com:9093
  STREAM_TME_TOPIC: sensors
  STREAM_TME_PRESET: sensors
  STREAM_TME_TLS: "true"
  STREAM_TME_SASL_MECHANISM: scram-sha-512
