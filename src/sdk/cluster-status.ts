import type { ClusterConfig } from "../model/cluster-config.js";
import type { FileReport } from "../wire/file-report.js";
import { findDisagreements } from "./file-disagreements.js";
import { answeredStatus, silentStatus } from "./node-status.js";
import type { Session } from "./session.js";
import type { CallOptions, ClusterStatus, NodeStatus } from "./types.js";

const patienceMsMax = 1000;

async function askNode(
  session: Session,
  name: string,
  patienceMs: number,
): Promise<{ status: NodeStatus; file?: FileReport }> {
  // A gateway drops messages until a new client's subscription has spread, so one silence proves little.
  for (let tries = 0; tries < 2; tries++) {
    const sentAtMs = performance.now();
    const answer = await session.ask(name, { type: "status" }, patienceMs);
    if (answer?.type === "status")
      return { status: answeredStatus(answer.status, performance.now() - sentAtMs), file: answer.file };
  }
  const { topology } = session.wire;
  return { status: silentStatus(name, topology.zoneOf(topology.nodeNamed(name) ?? name)) };
}

/** Asks every node how it is. A cluster file that is `given` is compared with what the nodes run. */
export async function clusterStatus(
  session: Session,
  options: CallOptions,
  given?: ClusterConfig,
): Promise<ClusterStatus> {
  const { clusterName, zone, topology } = session.wire;
  session.checkOpen(options);
  const patienceMs = Math.min(patienceMsMax, session.timeoutOf(options));
  const answers = await Promise.all(topology.names.map((node) => askNode(session, node, patienceMs)));
  const reports = answers.flatMap(({ status, file }): [string, FileReport][] => (file ? [[status.name, file]] : []));
  const fileDisagreements = await findDisagreements(session, reports, given, patienceMs);
  session.checkOpen(options);
  return { cluster: clusterName, zone, nodes: answers.map(({ status }) => status), fileDisagreements };
}
