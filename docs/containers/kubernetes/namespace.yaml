apiVersion: v1
kind: Namespace
metadata:
  name: dpaxos
  labels: { pod-security.kubernetes.io/enforce: restricted }
