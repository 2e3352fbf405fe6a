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
# Each of dask's pods requests as little as the store does, so that all fit on two cores.
replacements:
  - source: { name: servers, kind: Deployment, fieldPath: spec.template.spec.containers.0.resources.requests }
    targets:
      - select: { kind: DaskCluster }
        fieldPaths:
          - spec.scheduler.spec.containers.0.resources.requests
          - spec.worker.spec.containers.0.resources.requests
      - select: { kind: DaskJob }
        fieldPaths:
          - spec.cluster.spec.scheduler.spec.containers.0.resources.requests
          - spec.cluster.spec.worker.spec.containers.0.resources.requests
          - spec.job.spec.containers.0.resources.requests
      - select: { kind: CronJob }
        fieldPaths: [spec.jobTemplate.spec.template.spec.containers.0.resources.requests]
