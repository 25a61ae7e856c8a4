import { z } from "zod";
import { limits } from "../../../kv/limits.js";
import { readKeyPage } from "../../key-page.js";
import { json } from "../reply.js";
import { consistencyParameter, defineRoute, followParameter, timeoutParameter } from "../route.js";

export const pagingParameters = {
  limit: z.int().min(1).max(limits.pageEntries).default(100).describe("The most that a page holds."),
  after: z.string().optional().describe("The `next` of the page before."),
};

export const boundParameters = {
  prefix: z.string().optional().describe("Only keys that start with this."),
  start: z.string().optional().describe("The lowest key, included."),
  end: z.string().optional().describe("The key at which the range ends, not included."),
};

export const listKeys = defineRoute(
  {
    id: "listKeys",
    requestLabel: "list",
    method: "GET",
    path: "/v1/partitions/{partition}/keys",
    summary: "List keys, with or without their values",
    role: "client",
    query: z.object({
      ...boundParameters,
      keysOnly: z.boolean().default(false).describe("Leaves out the values."),
      reverse: z.boolean().default(false).describe("From the highest key down."),
      ...pagingParameters,
      consistency: consistencyParameter,
      follow: followParameter,
      timeoutMs: timeoutParameter(),
    }),
    answer: { description: "One page, read at one instant. It ends early after 1 MiB.", content: "KeyPage" },
  },
  async ({ exchange, backend, partition }, query) =>
    json(await readKeyPage(backend.session(), partition, { ...query, signal: exchange.signal })),
);
