import type { NodeStatus } from "../sdk/types.js";

/**
 * The severity of each kind of problem. A fault costs requests or redundancy now. A warning will if it is left alone.
 */
const severities = {
  uninitialized: "fault",
  "node-down": "fault",
  "node-cut-off": "fault",
  stranger: "fault",
  "disk-failed": "fault",
  "zone-silent": "fault",
  "zone-cut-off": "fault",
  "link-broken": "fault",
  "link-one-way": "fault",
  "quorum-lost": "fault",
  "directory-unavailable": "fault",
  overloaded: "fault",
  "copies-damaged": "fault",
  "partition-stopped": "fault",
  clone: "fault",
  "transaction-stuck": "warning",
  "copies-behind": "warning",
  "node-stopping": "warning",
  "few-machines": "warning",
  "machine-unrecorded": "warning",
  "disk-low": "warning",
  "certificate-ending": "warning",
  "clock-offset": "warning",
  "mixed-versions": "warning",
  "file-unreadable": "warning",
  "file-edited": "warning",
  "file-members": "warning",
  "files-differ": "warning",
  "file-given": "warning",
} as const;

export interface Problem {
  kind: keyof typeof severities;
  severity: "fault" | "warning";
  /** The nodes to look at. */
  nodes: string[];
  /** What is wrong, and what follows from it. */
  message: string;
  remedy: string;
}

export function problem(kind: Problem["kind"], nodes: NodeStatus[], message: string, remedy: string): Problem {
  return { kind, severity: severities[kind], nodes: namesOf(nodes), message, remedy };
}

export function namesOf(nodes: NodeStatus[]): string[] {
  return nodes.map(({ name }) => name);
}

export function zonesOf(nodes: NodeStatus[]): string[] {
  return [...new Set(nodes.map(({ zone }) => zone))];
}

export function inZone(nodes: NodeStatus[], zone: string): NodeStatus[] {
  return nodes.filter((node) => node.zone === zone);
}

export function isUp({ state }: NodeStatus): boolean {
  return state === "up";
}

/** As in "a, b and c". */
export function listed(words: string[]): string {
  return new Intl.ListFormat("en-GB").format(words);
}
