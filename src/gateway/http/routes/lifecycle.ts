/**
 * Creates and deletes partitions. Both are a POST: a client that resolves the key `../../x` sends its PUT or DELETE to
 * the path of the partition `x`.
 */
import { z } from "zod";
import { InvalidArgumentError } from "../../../base/errors.js";
import { newPartition } from "../../../sdk/new-partition.js";
import { Partition } from "../../../sdk/partition.js";
import { readJsonBody } from "../json-body.js";
import { json } from "../reply.js";
import { defineRoute, timeoutParameter } from "../route.js";
import { callBodies } from "../call-schemas.js";

export const createPartition = defineRoute(
  {
    id: "createPartition",
    requestLabel: "locate",
    method: "POST",
    path: "/v1/partitions/{partition}/create",
    summary: "Create a partition in this node's zone; only an operator may choose its policy",
    role: "client",
    query: z.object({ timeoutMs: timeoutParameter() }),
    body: "Policy",
    answer: { description: "It exists now. One that existed is left as it is.", content: "Created" },
  },
  async ({ exchange, backend, partition }, { timeoutMs }) => {
    const policy = await readJsonBody(exchange, callBodies.Policy, '{"zoneFailures": 1}');
    return json(
      await new Partition(backend.session(), partition).create(policy, { timeoutMs, signal: exchange.signal }),
    );
  },
);

export const generatePartition = defineRoute(
  {
    id: "newPartition",
    requestLabel: "locate",
    method: "POST",
    path: "/v1/partitions",
    summary: "Create a partition under a generated name, which needs no other zone",
    role: "client",
    query: z.object({
      prefix: z.string().default("").describe("What the name starts with."),
      timeoutMs: timeoutParameter(),
    }),
    body: "Policy",
    answer: { description: "It exists now, and is empty.", content: "NewPartition" },
  },
  async ({ exchange, backend }, query) => {
    if ("idempotency-key" in exchange.request.headers)
      throw new InvalidArgumentError("each request generates another name, so it can have no idempotency key");
    const policy = await readJsonBody(exchange, callBodies.Policy, '{"zoneFailures": 1}');
    const { name } = await newPartition(backend.session(), { ...query, policy, signal: exchange.signal });
    return json({ name });
  },
);

export const destroyPartition = defineRoute(
  {
    id: "destroyPartition",
    requestLabel: "destroy",
    method: "POST",
    path: "/v1/partitions/{partition}/destroy",
    summary: "Delete a partition with all its keys, given the right to",
    role: "client",
    query: z.object({
      erase: z.boolean().default(false).describe("Also wait until no running node's files hold its keys or values."),
      timeoutMs: timeoutParameter(),
    }),
    answer: { description: "It is gone now. `deleted` says whether it was there.", content: "Destroyed" },
  },
  async ({ exchange, backend, partition }, query) => {
    if ("idempotency-key" in exchange.request.headers)
      throw new InvalidArgumentError("a partition keeps its idempotency keys, so its deletion can have none");
    return json(await new Partition(backend.session(), partition).destroy({ ...query, signal: exchange.signal }));
  },
);

export const eraseOldCopies = defineRoute(
  {
    id: "eraseOldCopies",
    requestLabel: "erase",
    method: "POST",
    path: "/v1/partitions/{partition}/erase-old-copies",
    summary: "Erase a partition from the files of the nodes that it has left, given the right to delete it",
    role: "client",
    query: z.object({ timeoutMs: timeoutParameter() }),
    answer: { description: "The nodes that are up have done so. The partition stays as it is.", content: "Erased" },
  },
  async ({ exchange, backend, partition }, { timeoutMs }) =>
    json(await new Partition(backend.session(), partition).eraseOldCopies({ timeoutMs, signal: exchange.signal })),
);
