# Everything in the cluster, with a store and a database that lose their data with their pods.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: thermotile
resources: [../../base, servers.yaml]
images:
  - { name: thermotile, newTag: dev }
configMapGenerator:
  - name: thermotile
    behavior: merge
    literals:
      - AWS_ENDPOINT_URL=http://store:8333
      - AWS_EC2_METADATA_DISABLED=true
      - INPUT=s3://thermotile/scenes
