# The archive, once, on a cluster of its own. kustomization.yaml fills in each empty spec.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: backfill
  labels: { app.kubernetes.io/component: backfill }
spec:
  job:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: job
          image: thermotile
          command: [sh, -fc]
          args:
            # A DaskJob has no retries, so the script resumes a run that has lost its scheduler.
            # A scene that still fails must not keep the others from being published.
            - |
              for attempt in 1 2 3; do
                thermotile run "$INPUT" --out "$OUT" --scheduler "$DASK_SCHEDULER_ADDRESS" --log-json $OPTIONS
                status=$?
                [ $status = 1 ] || break
              done
              thermotile publish "$OUT" --pgstac postgresql:// && exit $status
          env:
            - name: CLUSTER
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['dask.org/cluster-name']" }
            - name: DASK_SCHEDULER_ADDRESS
              value: $(DASK_PROTOCOL)://$(CLUSTER)-scheduler:8786
            # The scheduler's pod may start later than this one.
            - name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT
              value: 600s
          envFrom:
            - configMapRef: { name: thermotile }
            - secretRef: { name: thermotile-storage }
            - secretRef: { name: thermotile-database }
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: tls, mountPath: /etc/dask-tls, readOnly: true }
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 4Gi }
        - name: tls
          secret: { secretName: thermotile-tls, optional: true }
  cluster:
    spec:
      worker:
        replicas: 2
        spec: {}
      scheduler:
        spec: {}
        service:
          type: ClusterIP
          selector: { dask.org/cluster-name: backfill, dask.org/component: scheduler }
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
---
# The same job each night, on the standing cluster. Finished scenes are skipped.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: new-scenes
spec:
  schedule: 17 3 * * *
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # 20 hours. A job that hangs would otherwise block those of all later nights.
      activeDeadlineSeconds: 72000
      backoffLimit: 1
      template:
        metadata:
          labels: { dask.org/cluster-name: thermotile }
        spec: {}
