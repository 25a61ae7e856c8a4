import type { ClusterConfig } from "../model/cluster-config.js";
import type { FileReport } from "../wire/file-report.js";
import { findDisagreements } from "./file-disagreements.js";
import { statusFromReport, statusOfSilentNode } from "./node-status.js";
import type { Session } from "./session.js";
import type { CallOptions, ClusterStatus, NodeStatus } from "./types.js";

const askTimeoutMsMax = 1000;

async function askNode(
  session: Session,
  name: string,
  timeoutMs: number,
): Promise<{ status: NodeStatus; file?: FileReport }> {
  // A NATS gateway drops messages until a new client's subscription has reached it, so a silent node is asked twice.
  for (let tries = 0; tries < 2; tries++) {
    const sentAtMs = performance.now();
    const answer = await session.ask(name, { type: "status" }, timeoutMs);
    if (answer?.type === "status")
      return { status: statusFromReport(answer.status, performance.now() - sentAtMs), file: answer.file };
  }
  const { topology } = session.connection;
  const node = topology.nodeNamed(name) ?? name;
  return { status: statusOfSilentNode(name, topology.zoneOf(node), topology.machineOf(node)) };
}

/** Asks every node for its status. If a cluster file is `given`, it is compared with those that the nodes run with. */
export async function clusterStatus(
  session: Session,
  options: CallOptions,
  given?: ClusterConfig,
): Promise<ClusterStatus> {
  const { clusterName, zone, topology } = session.connection;
  session.checkOpen(options);
  const timeoutMs = Math.min(askTimeoutMsMax, session.timeoutOf(options));
  const answers = await Promise.all(topology.names.map((node) => askNode(session, node, timeoutMs)));
  const reports = answers.flatMap(({ status, file }): [string, FileReport][] => (file ? [[status.name, file]] : []));
  const fileDisagreements = await findDisagreements(session, reports, given, timeoutMs);
  session.checkOpen(options);
  return { cluster: clusterName, zone, nodes: answers.map(({ status }) => status), fileDisagreements };
}
