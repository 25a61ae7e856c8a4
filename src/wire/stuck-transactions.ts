import { z } from "zod";
import { countSchema } from "../base/encoding.js";

/** How many a node names, in its status and in its metrics. */
export const stuckExamplesMax = 10;

/** A transaction across partitions that one of them has been unable to finish for ten seconds or more. */
export interface StuckTransaction {
  /** Its client's id, and a number. */
  transaction: string;
  partition: string;
  /**
   * - `prepared`: `partition` holds keys for it, and waits for the decision of its coordinator.
   * - `committed`: `partition` has applied it, and waits for another participant to do so.
   */
  state: "prepared" | "committed";
  /** That other partition, and why the last call to it has failed. */
  waitsFor: string;
  cause: string;
  ageMs: number;
  /** How many transactions of `partition` wait for the same, counted up to 256. This one is the oldest. */
  count: number;
}

export const stuckTransactionSchema: z.ZodType<StuckTransaction> = z.object({
  transaction: z.string(),
  partition: z.string(),
  state: z.enum(["prepared", "committed"]),
  waitsFor: z.string(),
  cause: z.string(),
  ageMs: countSchema,
  count: countSchema,
});
