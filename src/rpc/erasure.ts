/** The client's side of an erasure. */
import type { ByteString } from "../base/byte-string.js";
import { UnavailableError } from "../base/errors.js";
import { sleep, type Task } from "../base/task.js";
import { askWithRetries } from "./call-tasks.js";
import { unexpectedAnswer } from "./data-calls.js";
import type { RpcClient } from "./rpc-client.js";

/** The pause between two questions grows with the time that the erasure has taken. */
const pauseMs = { min: 100, max: 2000, share: 1 / 8 };

/**
 * Has every node erase what is left of the deleted partitions and the dropped copies of that name, and waits for those that
 * are up. Returns the names of the others. One node gives the orders. If it stops answering, the next begins again.
 */
export function* eraseRemains(rpc: RpcClient, name: ByteString, timeoutMs: number): Task<string[]> {
  const { clock } = rpc;
  const startedAtMs = clock.monotonicMs();
  let coordinator: string | undefined;
  for (let failures = 0; ;) {
    const nodes = rpc.transport.contacts(name);
    const node = coordinator ?? nodes[failures % nodes.length] ?? "";
    let cause: string;
    try {
      const answer = yield* askWithRetries(rpc, node, { type: "erase", name, begin: coordinator === undefined }, 0);
      if (answer.type !== "erasing") throw unexpectedAnswer(answer);
      if (answer.working.length === 0) return answer.down;
      coordinator = node;
      cause = `it goes on at ${answer.working.join(", ")}`;
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      coordinator = undefined;
      failures++;
      cause = error.message;
    }
    const tookMs = clock.monotonicMs() - startedAtMs;
    if (tookMs >= timeoutMs)
      throw new UnavailableError(`the erasure has not ended: ${cause}; make the same call again to wait for it`);
    yield* sleep(clock, Math.min(Math.max(pauseMs.min, pauseMs.share * tookMs), pauseMs.max, timeoutMs - tookMs));
  }
}
