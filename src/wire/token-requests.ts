/** The requests with which a node is asked to sign a token, from cluster version 2 on. */
import { z } from "zod";
import { toByteString } from "../base/byte-string.js";
import { countSchema } from "../base/encoding.js";
import { limits, nameProblem, textProblem } from "../kv/limits.js";
import { namePattern } from "../model/cluster-config.js";
import type { Problem } from "../model/problem.js";

const dayMs = 24 * 60 * 60 * 1000;
const deviceDaysMax = 1;
const userDaysMax = 366;
export const userTokenHoursMax = 24 * userDaysMax;

/** What a device's token is for. `write` includes `read`. The partition and the prefix are text, not byte strings. */
export const tokenScopeSchema = z.object({
  partition: z.string(),
  access: z.enum(["read", "write"]),
  keyPrefix: z.string().optional(),
});
export type TokenScope = z.infer<typeof tokenScopeSchema>;

const ttlMs = z.int().min(1);

export const tokenRequestSchemas = [
  /** Asks for a device's token, in the name of the sender's user. */
  z.object({ type: z.literal("deviceToken"), scope: tokenScopeSchema, ttlMs }),
  /** Asks for a token that has all the rights of `user`. */
  z.object({ type: z.literal("userToken"), user: z.string().regex(namePattern), ttlMs }),
] as const;

export const tokenAnswerSchema = z.object({ type: z.literal("token"), token: z.string(), endsAtMs: countSchema });

function lifetimeProblem(ms: number, daysMax: number): Problem | undefined {
  if (ms <= daysMax * dayMs) return undefined;
  const days = daysMax === 1 ? "a day" : `${daysMax} days`;
  return {
    code: "LIMIT_EXCEEDED",
    message: `a token's ttlMs is ${ms}; the limit is ${daysMax * dayMs}, which is ${days}`,
  };
}

export function deviceTokenProblem(request: { scope: TokenScope; ttlMs: number }): Problem | undefined {
  const { partition, keyPrefix } = request.scope;
  return (
    nameProblem(toByteString(partition)) ??
    (keyPrefix === undefined ? undefined : textProblem("keyPrefix", toByteString(keyPrefix), limits.keyBytes)) ??
    lifetimeProblem(request.ttlMs, deviceDaysMax)
  );
}

export function userTokenProblem(request: { ttlMs: number }): Problem | undefined {
  return lifetimeProblem(request.ttlMs, userDaysMax);
}

export const tokensNeedVersion2 =
  'tokens need version 2 of the cluster, and this one is at version 1; "dpaxos upgrade status" says what it waits for';
