# The nodes' names are those of their pods. The servers' names are the pods' in the namespace dpaxos.
name: kubernetes
zones:
  local:
    nodes: [dpaxos-1, dpaxos-2, dpaxos-3]
    nats:
      - tls://nats-1.nats.dpaxos.svc
      - tls://nats-2.nats.dpaxos.svc
      - tls://nats-3.nats.dpaxos.svc
