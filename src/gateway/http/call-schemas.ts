/** The small bodies and answers of the calls on partitions, locks and tokens. */
import { z } from "zod";
import { policyChoicesSchema } from "../../model/policy.js";
import { verificationSchema } from "../../wire/reports.js";

const pendingNodes = z.array(z.string()).describe("The nodes that are down. Each erases when it returns.");

export const callBodies = {
  Move: z.strictObject({ to: z.string().describe("The zone.") }),
  Leader: z.strictObject({ to: z.string().describe("The node.") }),
  Policy: z.strictObject(policyChoicesSchema.shape),
  Grant: z.strictObject({
    partition: z.string(),
    access: z.enum(["read", "write"]).describe("`write` includes `read`."),
    ttlMs: z.int().min(1).describe("How long the token is valid, at most a day."),
    keyPrefix: z.string().optional().describe("Only the keys, locks and groups whose names start with this."),
  }),
};

export const callAnswers = {
  Created: z.object({ created: z.boolean() }),
  NewPartition: z.object({ name: z.string() }),
  Destroyed: z.object({ deleted: z.boolean(), pendingNodes: pendingNodes.optional() }),
  Erased: z.object({ pendingNodes }),
  Verification: verificationSchema,
  Lock: z.object({ token: z.int().describe("The fencing token, for a transaction's `checks`.") }),
  Token: z.object({ token: z.string() }),
  Done: z.object({}),
};
