# Whoever reaches a scheduler or a worker can run code on it. So only dask's own pods, the jobs and
# the operator may reach any pod here, except the API.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-only
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - { key: dask.org/cluster-name, operator: Exists }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stac-api
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: stac-api }
  policyTypes: [Ingress]
  ingress:
    - ports:
        - { port: http, protocol: TCP }
