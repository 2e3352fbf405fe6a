apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: thermotile
resources:
  - namespace.yaml
  - cluster.yaml
  - jobs.yaml
  - api.yaml
  - network-policy.yaml
configMapGenerator:
  - name: thermotile
    envs: [settings.env]
generatorOptions:
  # kustomize would not find the name inside the operator's resources, to add the hash there.
  disableNameSuffixHash: true
replacements:
  - source: { kind: DaskCluster, fieldPath: spec.worker.spec }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.cluster.spec.worker.spec]
  - source: { kind: DaskCluster, fieldPath: spec.scheduler.spec }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.cluster.spec.scheduler.spec]
  - source: { kind: DaskJob, fieldPath: spec.job.spec }
    targets:
      - select: { kind: CronJob }
        fieldPaths: [spec.jobTemplate.spec.template.spec]
