# Headless, because each worker reports its own streams and must be scraped by itself.
apiVersion: v1
kind: Service
metadata:
  name: stream-tme
  labels: {app.kubernetes.io/name: stream-tme}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stream-tme}
  ports:
    - {name: http, port: 9464, targetPort: http}
