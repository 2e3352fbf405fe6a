apiVersion: apps/v1
kind: Deployment
metadata:
  name: stac-api
spec:
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: stac-api }
  template:
    metadata:
      labels: { app.kubernetes.io/name: stac-api }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: migrate
          image: thermotile
          command: [pypgstac, migrate]
          envFrom: &database
            - secretRef: { name: thermotile-database }
          resources: &resources
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 512Mi }
          securityContext: &container
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      containers:
        - name: api
          image: thermotile
          command: [uvicorn, --factory, stac_fastapi.pgstac.app:create_app]
          args: [--host=0.0.0.0, --port=8080]
          envFrom: *database
          ports:
            - { name: http, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /_mgmt/health, port: http }
          livenessProbe:
            httpGet: { path: /_mgmt/ping, port: http }
            initialDelaySeconds: 30
          resources: *resources
          securityContext: *container
---
apiVersion: v1
kind: Service
metadata:
  name: stac-api
spec:
  selector: { app.kubernetes.io/name: stac-api }
  ports:
    - { name: http, port: 80, targetPort: http }
