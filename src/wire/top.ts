/** The request with which `dpaxos top` asks a node for its busiest partitions, and the answer. From version 2 on. */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";

export const topOrders = ["requests", "bytes", "moves"] as const;

/** The most partitions that a caller may ask for. Each node reports more, since the answers are added up. */
export const topLimitMax = 100;
export const topReportMax = 256;

export const topRequestSchema = z.object({
  type: z.literal("top"),
  by: z.enum(topOrders),
  limit: z.int().min(1).max(topReportMax),
});

export const topAnswerSchema = z.object({
  type: z.literal("top"),
  /** The time that the totals of requests and bytes cover. */
  windowMs: z.number().min(0),
  /** The totals that were asked for may be too low by this much. */
  error: countSchema,
  partitions: z.array(z.object({ name: z.string(), requests: countSchema, bytes: countSchema, moves: countSchema })),
});
