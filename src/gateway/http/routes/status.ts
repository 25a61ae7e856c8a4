import { z } from "zod";
import { Client } from "../../../sdk/client.js";
import type { Session } from "../../../sdk/session.js";
import type { ClusterStatus } from "../../../sdk/types.js";
import type { Topology } from "../../../cluster/topology.js";
import { diagnose } from "../../../diagnosis/diagnosis.js";
import { nameOf } from "../../../model/node-id.js";
import { json } from "../reply.js";
import { defineRoute } from "../route.js";
import type { StatusJson } from "../schemas.js";

/** Each survey costs every node a pass over its partitions, so callers that overlap share one. */
const surveys = new WeakMap<Session, Promise<ClusterStatus>>();

function survey(session: Session): Promise<ClusterStatus> {
  const running = surveys.get(session) ?? new Client(session).status().finally(() => surveys.delete(session));
  surveys.set(session, running);
  return running;
}

function zonesIn(topology: Topology): StatusJson["zones"] {
  return topology.zones.map((name) => {
    const lost = topology.barred.filter((node) => !topology.has(node) && topology.zoneOf(node) === name);
    // While a node is replaced under its own name there are two, and the newer one stands for both.
    const marks = new Map([...lost, ...topology.membersIn(name)].map((node) => [nameOf(node), topology.stateOf(node)]));
    const others = topology.zones.filter((other) => other !== name);
    return {
      name,
      members: Array.from(marks, ([member, mark]) => ({ name: member, mark: mark ?? null })),
      rttMs: Object.fromEntries(others.map((other) => [other, topology.rttMs(name, other)])),
    };
  });
}

export const getStatus = defineRoute(
  {
    id: "getStatus",
    countsAs: "status",
    method: "GET",
    path: "/v1/status",
    summary: "Ask every node how it is",
    role: "client",
    query: z.object({}),
    answer: { description: "The cluster as this node sees it. That needs no quorum.", content: "Status" },
  },
  async ({ cluster, role }) => {
    const session = cluster.session();
    const status = await survey(session);
    const zones = zonesIn(session.connection.topology);
    return json({
      ...status,
      node: cluster.node,
      role,
      zones,
      problems: diagnose(status.nodes, status.fileDisagreements),
    } satisfies StatusJson);
  },
);
