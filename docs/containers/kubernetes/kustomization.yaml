# One secured zone. ../../containers.md describes it. Run `dpaxos secure` first, which writes secrets/.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dpaxos
resources: [namespace.yaml, nats.yaml, nodes.yaml, init.yaml]

images:
  - { name: dpaxos, newName: dpaxos, newTag: 0.2.0 }

# The names stay the same when the contents change, so that no pod restarts by itself.
generatorOptions: { disableNameSuffixHash: true }

configMapGenerator:
  - { name: cluster, files: [cluster.yaml] }

secretGenerator:
  - { name: peer, files: [secrets/credentials/peer.json, secrets/ca.pem] }
  - { name: operator, files: [secrets/credentials/operator.json, secrets/ca.pem] }
  - name: nats
    files:
      - secrets/nats/local.1.conf
      - secrets/nats/local.2.conf
      - secrets/nats/local.3.conf
      - secrets/nats/security.conf
      - secrets/nats/tls.conf
      - secrets/nats/ca.pem
      - secrets/nats/server.pem
      - secrets/nats/server-key.pem
