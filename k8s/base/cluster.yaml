apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: thermotile
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: &pod
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: scheduler
          image: thermotile
          command: [dask, scheduler]
          args: [--protocol=$(DASK_PROTOCOL), --port=8786, --dashboard-address=:8787, --no-dashboard]
          env:
            # The operator scales and retires workers through the API.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: "['distributed.http.health', 'distributed.http.scheduler.api']"
            # Ask for a worker for each task that waits, however quick the last tasks were.
            - name: DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION
              value: 10ms
          envFrom:
            - configMapRef: { name: thermotile }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { path: /health, port: http-dashboard }
          livenessProbe: &alive
            httpGet: { path: /health, port: http-dashboard }
            initialDelaySeconds: 30
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 6
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext: &container
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: &mounts
            - { name: tmp, mountPath: /tmp }
            - { name: tls, mountPath: /etc/dask-tls, readOnly: true }
      volumes: &volumes
        - name: tmp
          emptyDir: { sizeLimit: 10Gi }
        - name: tls
          secret: { secretName: thermotile-tls, optional: true }
    service:
      type: ClusterIP
      selector: { dask.org/cluster-name: thermotile, dask.org/component: scheduler }
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: *pod
      containers:
        - name: worker
          image: thermotile
          command: [dask, worker]
          # --nthreads and --memory-limit are the resources below.
          args:
            - $(DASK_SCHEDULER_ADDRESS)
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=2GiB
            - --dashboard-address=:8788
            - --no-dashboard
          env:
            - name: CLUSTER
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['dask.org/cluster-name']" }
            - name: DASK_SCHEDULER_ADDRESS
              value: $(DASK_PROTOCOL)://$(CLUSTER)-scheduler:8786
          envFrom:
            - configMapRef: { name: thermotile }
            - secretRef: { name: thermotile-storage }
          ports:
            - { name: http-dashboard, containerPort: 8788, protocol: TCP }
          livenessProbe: *alive
          resources:
            requests: { cpu: "1", memory: 2Gi, ephemeral-storage: 4Gi }
            limits: { cpu: "1", memory: 2Gi }
          securityContext: *container
          volumeMounts: *mounts
      volumes: *volumes
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: thermotile
spec:
  cluster: thermotile
  minimum: 1
  maximum: 4
