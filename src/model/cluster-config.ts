import type { PolicyRule } from "./policy.js";

/** What a cluster, zone or node may be called. Such a name is safe in a NATS subject, a path and a metric's label. */
export const namePattern = /^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$/;

/** What a machine may be called, which takes in host names. As in those, letter case does not matter. */
export const machinePattern = /^[A-Za-z0-9][A-Za-z0-9_.-]{0,252}$/;
export const machineRule =
  'a name of up to 253 ASCII letters, digits, ".", "-" and "_" that starts with a letter or digit';

export const zonesMax = 256;
export const zoneNodesMax = 100;

export interface ZoneConfig {
  name: string;
  nodes: string[];
  /** The zone's NATS servers; empty if the file names none. */
  nats: string[];
  /** The machine of each node, if the file names any. */
  machines?: Map<string, string>;
}

/** The content of a cluster file, after it has been checked and its defaults and abbreviations have been expanded. */
export interface ClusterConfig {
  name: string;
  /** In the file's order. */
  zones: ZoneConfig[];
  /** Round-trip times for every ordered pair of zones, with 0 from a zone to itself. */
  rttMs: Map<string, Map<string, number>>;
  localRttMs: number;
  /** How long a node may be down before its partitions are rebuilt on others; Infinity for never. */
  repairAfterMs: number;
  partitions: PolicyRule[];
}

/** The machine on which the file has the node of this name. */
export function machineInFile({ zones }: ClusterConfig, node: string): string | undefined {
  return zones.find(({ nodes }) => nodes.includes(node))?.machines?.get(node);
}
