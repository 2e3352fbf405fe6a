# Your own object store and PostgreSQL, more workers, and TLS.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../base]
components: [../../components/tls]
images:
  - { name: thermotile, newName: your-registry/thermotile, newTag: 0.1.0 }
replicas:
  - { name: stac-api, count: 2 }
configMapGenerator:
  - name: thermotile
    behavior: merge
    literals:
      - INPUT=https://stac.example.org
      - OPTIONS=--collection landsat-c2-l2 --bbox 23.5,37.8,24.0,38.2 --max-cloud 40 --requester-pays --endmembers reference
      - OUT=s3://your-bucket/results
patches:
  - target: { kind: DaskAutoscaler }
    patch: |
      - { op: replace, path: /spec/maximum, value: 50 }
  - target: { kind: DaskJob }
    patch: |
      - { op: replace, path: /spec/cluster/spec/worker/replicas, value: 50 }
