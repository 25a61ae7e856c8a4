/** An operator's calls on one partition: where its data, its leader and its Leader Zone are, and whether its copies agree. */
import { z } from "zod";
import { partitionLabel } from "../../../base/errors.js";
import { Partition } from "../../../sdk/partition.js";
import type { CallOptions, PartitionDescription } from "../../../sdk/types.js";
import { callBodies } from "../call-schemas.js";
import type { HttpExchange } from "../exchange.js";
import { readJsonBody } from "../json-body.js";
import { HttpError, json } from "../reply.js";
import { defineRoute, timeoutParameter, type Route } from "../route.js";

const operatorsPost = {
  method: "POST",
  role: "operator",
  query: z.object({ timeoutMs: timeoutParameter(60_000) }),
} as const;

function defineOrder(
  action: string,
  description: Pick<Route, "id" | "summary" | "body"> & { done: string },
  order: (partition: Partition, exchange: HttpExchange, options: CallOptions) => Promise<PartitionDescription>,
): Route {
  const { done, ...named } = description;
  return defineRoute(
    {
      ...operatorsPost,
      ...named,
      requestLabel: "order",
      path: `/v1/partitions/{partition}/${action}`,
      answer: { description: done, content: "Partition" },
      statuses: { 409: "Another order stood in the way." },
    },
    async ({ exchange, backend, partition }, { timeoutMs }) =>
      json(await order(new Partition(backend.session(), partition), exchange, { timeoutMs, signal: exchange.signal })),
  );
}

const zoneIn = async (exchange: HttpExchange): Promise<string> =>
  (await readJsonBody(exchange, callBodies.Move, '{"to": "tokyo"}')).to;
const nodeIn = async (exchange: HttpExchange): Promise<string> =>
  (await readJsonBody(exchange, callBodies.Leader, '{"to": "tokyo-2"}')).to;

const verifyPartition = defineRoute(
  {
    ...operatorsPost,
    id: "verifyPartition",
    requestLabel: "verify",
    path: "/v1/partitions/{partition}/verify",
    summary: "Have every copy read all its data, and compare the copies",
    answer: { description: "What each copy has found. A damaged one is repaired.", content: "Verification" },
    statuses: { 404: "There is no such partition." },
  },
  async ({ exchange, backend, partition }, { timeoutMs }) => {
    const found = await new Partition(backend.session(), partition).verify({ timeoutMs, signal: exchange.signal });
    if (!found) throw new HttpError(404, "NOT_FOUND", `there is no ${partitionLabel(partition)}`);
    return json(found);
  },
);

export const placementRoutes = [
  defineOrder(
    "move",
    {
      id: "movePartition",
      summary: "Move a partition to a zone, while it serves",
      body: "Move",
      done: "The data, the leader and the Leader Zone are all there.",
    },
    async (partition, exchange, options) => partition.moveTo(await zoneIn(exchange), options),
  ),
  defineOrder(
    "handoff",
    {
      id: "handOffPartition",
      summary: "Make a node the leader without an election",
      body: "Leader",
      done: "It leads.",
    },
    async (partition, exchange, options) => partition.handoff(await nodeIn(exchange), options),
  ),
  defineOrder(
    "elect",
    { id: "electLeader", summary: "Make a node the leader by an election", body: "Leader", done: "It leads." },
    async (partition, exchange, options) => partition.elect(await nodeIn(exchange), options),
  ),
  defineOrder(
    "leader-zone",
    { id: "moveLeaderZone", summary: "Move only the Leader Zone", body: "Move", done: "The Leader Zone is there." },
    async (partition, exchange, options) => partition.moveLeaderZone(await zoneIn(exchange), options),
  ),
  defineOrder(
    "update",
    { id: "updatePartition", summary: "Change fields of the policy", body: "Policy", done: "The placement meets it." },
    async (partition, exchange, options) =>
      partition.update(await readJsonBody(exchange, callBodies.Policy, '{"zoneFailures": 1}'), options),
  ),
  defineOrder(
    "collect",
    { id: "collectIntents", summary: "Collect obsolete intents", done: "One intent is left." },
    (partition, _, options) => partition.collect(options),
  ),
  verifyPartition,
];
