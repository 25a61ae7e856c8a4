# One zone of three nodes on this host, without TLS or passwords. ../containers.md describes it.
name: dpaxos

x-dpaxos: &dpaxos
  image: dpaxos:0.2.0
  build: { context: ../.., dockerfile: docs/containers/Dockerfile }
  read_only: true
  cap_drop: [ALL]
  configs: [{ source: cluster, target: /etc/dpaxos/cluster.yaml }]
  environment: { DPAXOS_SERVER: "nats://nats:4222" }

x-node: &node
  <<: *dpaxos
  # Compose then also stops the nodes before NATS.
  depends_on: [nats]
  restart: unless-stopped
  # A node hands off its partitions for up to 60 s before it exits.
  stop_grace_period: 90s
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9400/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 10s
    start_period: 60s

services:
  nats:
    image: nats:2.12
    restart: unless-stopped
    ports: ["127.0.0.1:4222:4222"]

  local-1:
    <<: *node
    command: node --zones /etc/dpaxos/cluster.yaml --name local-1 --data /var/lib/dpaxos --http 127.0.0.1:9400
    volumes: ["local-1:/var/lib/dpaxos"]

  local-2:
    <<: *node
    command: node --zones /etc/dpaxos/cluster.yaml --name local-2 --data /var/lib/dpaxos --http 127.0.0.1:9400
    volumes: ["local-2:/var/lib/dpaxos"]

  local-3:
    <<: *node
    command: node --zones /etc/dpaxos/cluster.yaml --name local-3 --data /var/lib/dpaxos --http 127.0.0.1:9400
    volumes: ["local-3:/var/lib/dpaxos"]

  # Forms the cluster and exits. Running it again changes nothing.
  init:
    <<: *dpaxos
    command: init --zones /etc/dpaxos/cluster.yaml --timeout 2m
    depends_on: [local-1, local-2, local-3]
    restart: on-failure

configs:
  cluster: { file: cluster.yaml }

volumes:
  local-1:
  local-2:
  local-3:
