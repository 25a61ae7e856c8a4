import { z } from "zod";
import { top } from "../../../sdk/top.js";
import { topLimitMax, topOrders } from "../../../wire/top.js";
import { json } from "../reply.js";
import { defineRoute, timeoutParameter } from "../route.js";

export const getTop = defineRoute(
  {
    id: "getTop",
    requestLabel: "top",
    method: "GET",
    path: "/v1/top",
    summary: "Ask every node for its busiest partitions",
    role: "operator",
    query: z.object({
      by: z.enum(topOrders).default("requests").describe("What to rank them by."),
      limit: z.int().min(1).max(topLimitMax).default(10).describe("The most partitions to list."),
      timeoutMs: timeoutParameter(),
    }),
    answer: { description: "Estimates for the last minute, and for moves the last hour.", content: "Top" },
  },
  async ({ exchange, backend }, query) => json(await top(backend.session(), { ...query, signal: exchange.signal })),
);
