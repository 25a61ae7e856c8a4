import { z } from "zod";
import { DeniedError } from "../../../base/errors.js";
import { Client } from "../../../sdk/client.js";
import type { Session } from "../../../sdk/session.js";
import type { ClusterStatus } from "../../../sdk/types.js";
import type { Topology } from "../../../cluster/topology.js";
import { diagnose } from "../../../diagnosis/diagnosis.js";
import { nameOf } from "../../../model/node-id.js";
import { json } from "../reply.js";
import { defineRoute } from "../route.js";
import type { StatusJson } from "../schemas.js";

/** A status call makes every node go through its partitions, so requests that overlap share one call. */
const runningStatusCalls = new WeakMap<Session, Promise<ClusterStatus>>();

function sharedStatus(session: Session): Promise<ClusterStatus> {
  const running =
    runningStatusCalls.get(session) ?? new Client(session).status().finally(() => runningStatusCalls.delete(session));
  runningStatusCalls.set(session, running);
  return running;
}

function zonesIn(topology: Topology): StatusJson["zones"] {
  return topology.zones.map((name) => {
    const lost = topology.barred.filter((node) => !topology.has(node) && topology.zoneOf(node) === name);
    // While a node is being replaced under its own name, two members have that name. The newer one is shown.
    const memberStates = new Map(
      [...lost, ...topology.membersIn(name)].map((node) => [nameOf(node), topology.stateOf(node)]),
    );
    const others = topology.zones.filter((other) => other !== name);
    return {
      name,
      members: Array.from(memberStates, ([member, mark]) => ({ name: member, mark: mark ?? null })),
      rttMs: Object.fromEntries(others.map((other) => [other, topology.rttMs(name, other)])),
    };
  });
}

export const getStatus = defineRoute(
  {
    id: "getStatus",
    requestLabel: "status",
    method: "GET",
    path: "/v1/status",
    summary: "Ask every node how it is",
    role: "client",
    query: z.object({}),
    answer: { description: "The cluster as this node sees it. That needs no quorum.", content: "Status" },
  },
  async ({ backend, role }) => {
    if (backend.principal.token?.scope) throw new DeniedError('a device\'s token does not allow "status"');
    const session = backend.session();
    const status = await sharedStatus(session);
    const zones = zonesIn(session.connection.topology);
    return json({
      ...status,
      node: backend.node,
      role,
      zones,
      problems: diagnose(status.nodes, status.fileDisagreements),
    } satisfies StatusJson);
  },
);
