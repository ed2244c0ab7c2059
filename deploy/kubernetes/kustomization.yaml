# kubectl apply -k deploy/kubernetes, once the secret exists: see secret.example.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [config.yaml, deployment.yaml, service.yaml]
images:
  - name: stream-tme
    newName: registry.example.com/stream-tme
    newTag: 0.3.0
