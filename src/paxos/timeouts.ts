/** How long to wait for other nodes. No timeout bears on safety. */
import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";

/** Arriving fragments may belong to another partition, so they extend a wait by no more than this. */
const extensionMsMax = 120_000;

/** How long a wait that began at `sinceMs` has gone without a sign that a message from `nodes` is arriving (rule 23). */
export function silenceMs(host: PaxosHost, sinceMs: number, nodes: Iterable<NodeId>): number {
  let heardAtMs = sinceMs;
  for (const node of nodes) heardAtMs = Math.max(heardAtMs, host.lastFragmentAtMs(node));
  return host.now() - Math.min(heardAtMs, sinceMs + extensionMsMax);
}

/** How long to wait for `nodes` to answer before asking again. */
export function answerTimeoutMs(host: PaxosHost, nodes: Iterable<NodeId>): number {
  let rttMs = 0;
  for (const node of nodes) rttMs = Math.max(rttMs, host.rttMs(node));
  return host.tuning.heartbeatMs + 1.5 * rttMs;
}
