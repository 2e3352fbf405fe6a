# The development overlay, with mutual TLS between dask's pods.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../development]
components: [../../components/tls]
