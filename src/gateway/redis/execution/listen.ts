import type { ByteString } from "../../../base/byte-string.js";
import { ClosedError, DPaxosError } from "../../../base/errors.js";
import { launch, type Interrupt, type Task } from "../../../base/task.js";
import { headerPrefix } from "../../../kv/redis/entry-keys.js";
import { placeOf } from "../../../kv/redis/key-names.js";
import { ChangeReader } from "../../../sdk/change-reader.js";
import type { Cluster } from "./calls.js";

const pauseMs = 250;

function* follow({ rpc, timeoutMs }: Cluster, key: ByteString, changed: () => void): Task<never> {
  const { partition, name } = placeOf(key);
  const start = headerPrefix + name;
  const reader = new ChangeReader(rpc, partition, { start, end: `${start}\0` }, null);
  try {
    yield* reader.poll(timeoutMs);
    for (;;) {
      changed();
      yield* reader.next();
    }
  } finally {
    reader.close();
  }
}

/**
 * Watches the header of the collection under a key, which every write to it changes. After any failure it reports a
 * change, so that the caller's command meets the cause itself, and begins again.
 */
export function listenTo(cluster: () => Cluster, key: ByteString, changed: () => void): () => void {
  let isStopped = false;
  let interrupt: Interrupt | undefined;
  let timer: NodeJS.Timeout | undefined;
  // The caller may stop listening from within `changed`, and a task cannot be interrupted while it runs.
  const report = (): void => queueMicrotask(() => isStopped || changed());
  const beginLater = (error: unknown): void => {
    if (!(error instanceof DPaxosError)) throw error;
    if (isStopped) return;
    timer = setTimeout(begin, pauseMs);
    report();
  };
  function* task(): Task<never> {
    return yield* follow(cluster(), key, report);
  }
  function begin(): void {
    interrupt = launch(task(), beginLater, beginLater);
  }
  begin();
  return () => {
    isStopped = true;
    clearTimeout(timer);
    interrupt?.(new ClosedError("nobody waits for the key any more"));
  };
}
