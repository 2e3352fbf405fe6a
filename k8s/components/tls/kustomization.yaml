# Mutual TLS between the job, the scheduler and the workers, from the secret `thermotile-tls`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: thermotile
    behavior: merge
    literals:
      - DASK_PROTOCOL=tls
      - DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
      - DASK_DISTRIBUTED__COMM__TLS__CA_FILE=/etc/dask-tls/ca.crt
      - DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT=/etc/dask-tls/tls.crt
      - DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY=/etc/dask-tls/tls.key
      - DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT=/etc/dask-tls/tls.crt
      - DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY=/etc/dask-tls/tls.key
      - DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=/etc/dask-tls/tls.crt
      - DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY=/etc/dask-tls/tls.key
