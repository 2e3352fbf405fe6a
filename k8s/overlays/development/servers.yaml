apiVersion: apps/v1
kind: Deployment
metadata:
  name: servers
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: servers }
  template:
    metadata:
      labels: { app.kubernetes.io/name: servers }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: store
          image: chrislusf/seaweedfs:4.48
          args: [server, -dir=/data, -s3, -master.telemetry=false, -master.volumeSizeLimitMB=1024, -volume.max=0]
          envFrom:
            - secretRef: { name: thermotile-storage }
          readinessProbe:
            tcpSocket: { port: 8333 }
          resources: &resources
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 1Gi }
        - name: database
          image: postgis/postgis:15-3.4
          env:
            - name: POSTGRES_USER
              valueFrom:
                secretKeyRef: { name: thermotile-database, key: PGUSER }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: thermotile-database, key: PGPASSWORD }
          readinessProbe:
            tcpSocket: { port: 5432 }
          resources: *resources
---
apiVersion: v1
kind: Service
metadata:
  name: store
spec:
  selector: { app.kubernetes.io/name: servers }
  ports:
    - { name: s3, port: 8333 }
---
apiVersion: v1
kind: Service
metadata:
  name: database
spec:
  selector: { app.kubernetes.io/name: servers }
  ports:
    - { name: postgresql, port: 5432 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: api-to-database
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: servers }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: stac-api }
      ports:
        - { port: 5432, protocol: TCP }
