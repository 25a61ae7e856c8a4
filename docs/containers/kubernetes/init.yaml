# Forms the cluster once every node runs. Running it again changes nothing.
apiVersion: batch/v1
kind: Job
metadata: { name: init }
spec:
  backoffLimit: 20
  # A Job cannot be changed, so it must be gone before a new image is applied.
  ttlSecondsAfterFinished: 60
  template:
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: init
          image: dpaxos
          args: [init, --zones=/etc/dpaxos/cluster/cluster.yaml, --timeout=2m]
          env:
            - { name: DPAXOS_CREDENTIALS, value: /etc/dpaxos/secrets/operator.json }
            - { name: DPAXOS_CA, value: /etc/dpaxos/secrets/ca.pem }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: cluster, mountPath: /etc/dpaxos/cluster, readOnly: true }
            - { name: secrets, mountPath: /etc/dpaxos/secrets, readOnly: true }
      volumes:
        - { name: cluster, configMap: { name: cluster } }
        - { name: secrets, secret: { secretName: operator, defaultMode: 288 } } # 0440
