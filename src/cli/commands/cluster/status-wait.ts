/** `status --wait`: asks the nodes again and again, until one of them may be stopped. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Problem } from "../../../diagnosis/problem.js";
import { forbidsStop, StopClearance } from "../../../diagnosis/restarts.js";
import type { ClusterStatus } from "../../../sdk/types.js";
import { printNotice } from "../../output/print.js";

/** How long it waits without `--timeout`. */
export const waitTimeoutMs = 600_000;
const askEveryMs = 250;
const noticeEveryMs = 5000;

export type Diagnosed = ClusterStatus & { problems: Problem[] };

/** Gives the last diagnosis, and whether a node may be stopped. Unless `isQuiet`, it says what it waits for. */
export async function waitUntilNodeMayStop(
  diagnoseNow: () => Promise<Diagnosed>,
  { timeoutMs, signal, isQuiet }: { timeoutMs: number; signal: AbortSignal; isQuiet: boolean },
): Promise<{ status: Diagnosed; mayStop: boolean }> {
  const clearance = new StopClearance();
  const deadlineMs = performance.now() + timeoutMs;
  let noticeAtMs = 0;
  for (;;) {
    const askedAtMs = performance.now();
    const status = await diagnoseNow();
    const nowMs = performance.now();
    const mayStop = clearance.update(status.nodes, status.problems, askedAtMs, nowMs);
    if (mayStop || nowMs >= deadlineMs) return { status, mayStop };
    const objection = status.problems.find(forbidsStop);
    if (objection && !isQuiet && nowMs >= noticeAtMs) {
      noticeAtMs = nowMs + noticeEveryMs;
      printNotice(`Waiting: ${objection.message}`);
    }
    await sleep(askEveryMs, undefined, { signal }).catch(() => signal.throwIfAborted());
  }
}
