apiVersion: v1
kind: Service
metadata: { name: dpaxos }
spec:
  clusterIP: None
  selector: { app: dpaxos }
  ports:
    - { name: http, port: 9400 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: dpaxos }
spec:
  serviceName: dpaxos
  replicas: 3
  ordinals: { start: 1 }
  # No node is ready before all have started and the cluster is formed.
  podManagementPolicy: Parallel
  # A node is ready before its copies have caught up, so the operator restarts the pods, with `dpaxos status --wait`.
  updateStrategy: { type: OnDelete }
  selector: { matchLabels: { app: dpaxos } }
  template:
    metadata: { labels: { app: dpaxos } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # A node hands off its partitions for up to 60 s before it exits.
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector: { matchLabels: { app: dpaxos } }
      containers:
        - name: dpaxos
          image: dpaxos
          args:
            - node
            - --zones=/etc/dpaxos/cluster/cluster.yaml
            - --name=$(POD)
            - --machine=$(HOST)
            - --data=/var/lib/dpaxos/data
            - --http=[$(ADDRESS)]:9400
            - --credentials=/etc/dpaxos/secrets/peer.json
            - --ca=/etc/dpaxos/secrets/ca.pem
          env:
            - { name: POD, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: HOST, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
            - { name: ADDRESS, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
          ports:
            - { name: http, containerPort: 9400 }
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 300 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 5, periodSeconds: 5 }
          # There is no limit on CPU, since a node that is throttled misses heartbeats.
          resources: { requests: { cpu: "1", memory: 2Gi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/dpaxos }
            - { name: cluster, mountPath: /etc/dpaxos/cluster, readOnly: true }
            - { name: secrets, mountPath: /etc/dpaxos/secrets, readOnly: true }
      volumes:
        - { name: cluster, configMap: { name: cluster } }
        - { name: secrets, secret: { secretName: peer, defaultMode: 288 } } # 0440
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 50Gi } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: dpaxos }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: dpaxos } }
