import { fileURLToPath } from "node:url";
import { parseClusterFile } from "#dist/cluster/file/load.js";

/** A file that uses every key. */
export const fullFile = `name: demo
zones:
  california: { nodes: 3 }
  virginia: { nodes: [ash, birch, cedar] }
  tokyo: { nodes: 3, nats: ["nats://nats.tokyo.example:4222"] } # 東京
rttMs:
  california: { virginia: 62, tokyo: 113 }
  tokyo: { virginia: 172.5 }
localRttMs: 10
partitions:
  - match: "銀行/*"
    nodeFailures: 1
    zoneFailures: 1
    election: delegate
    placement: manual
    reads: quorum
    zones: [california, virginia, tokyo]
    mirrors: []
  - match: "*"
`;

export const parse = (content) => parseClusterFile(Buffer.from(content), "eu.yaml");

export const shippedFile = (name) => fileURLToPath(new URL(`../../zones/${name}.yaml`, import.meta.url));
