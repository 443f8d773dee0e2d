# Checkpoints, incidents and revocations. Every replica mounts this one volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: counterfoil-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
---
# This is a StatefulSet only for its stable names, which let callers keep a ledger on one replica.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: counterfoil
spec:
  replicas: 3
  serviceName: counterfoil-replicas
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: counterfoil, app.kubernetes.io/component: server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: counterfoil, app.kubernetes.io/component: server}
    spec:
      # Time for calls to end, accepted writes to commit, and the last checkpoints to be signed.
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: counterfoil, app.kubernetes.io/component: server}
      containers:
        - name: server
          image: counterfoil:0.1.0
          env:
            - name: COUNTERFOIL_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: counterfoil-server, key: url}
            - name: COUNTERFOIL_ALERT_URL
              valueFrom:
                secretKeyRef: {name: counterfoil-server, key: alert-url, optional: true}
            - name: COUNTERFOIL_ALERT_SECRET
              valueFrom:
                secretKeyRef: {name: counterfoil-server, key: alert-secret, optional: true}
            - {name: COUNTERFOIL_REQUIRE_AUTH, value: "true"}
            - {name: COUNTERFOIL_TLS_CERT, value: /etc/counterfoil/tls/tls.crt}
            - {name: COUNTERFOIL_TLS_KEY, value: /etc/counterfoil/tls/tls.key}
            - {name: COUNTERFOIL_METRICS_LISTEN, value: "0.0.0.0:9464"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            grpc: {port: 50052}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 50052, service: counterfoil.liveness}
            timeoutSeconds: 10
            failureThreshold: 6
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}  # The Service stops sending callers meanwhile.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/counterfoil}
            - {name: keys, mountPath: /var/lib/counterfoil/keys, readOnly: true}
            - {name: tls, mountPath: /etc/counterfoil/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: counterfoil-data}
        - name: keys
          secret: {secretName: counterfoil-keys, defaultMode: 288}  # 0440
        - name: tls
          secret: {secretName: counterfoil-tls, defaultMode: 288}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: counterfoil
spec:
  selector: {app.kubernetes.io/name: counterfoil, app.kubernetes.io/component: server}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# Names each replica, as counterfoil-0.counterfoil-replicas. Prometheus finds its targets here too.
apiVersion: v1
kind: Service
metadata:
  name: counterfoil-replicas
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: counterfoil, app.kubernetes.io/component: server}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: counterfoil
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: counterfoil, app.kubernetes.io/component: server}
