# The form of the secret. Keep real values out of version control:
#   kubectl create secret generic stream-tme-kafka \
#     --from-literal=username=stream-tme --from-file=password --from-file=ca.crt
apiVersion: v1
kind: Secret
metadata:
  name: stream-tme-kafka
  labels: {app.kubernetes.io/name: stream-tme}
stringData:
  username: stream-tme
  password: replace-me
  ca.crt: replace-me
