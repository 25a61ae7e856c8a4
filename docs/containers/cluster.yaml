name: compose
zones:
  local: { nodes: 3, nats: "nats://nats:4222" }
