import type { ByteString } from "../../base/byte-string.js";
import type { Clock, Logger } from "../../base/environment.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import type { Observer } from "../observer.js";
import { Remains } from "./remains.js";

/** After a pass, the node rests for as long as that took, and at least this long. The pass itself yields to calls too. */
const restMsMin = 1000;
const retryMs = 10_000;

interface FileEraserOptions {
  store: Pick<Store, "put" | "remove" | "sizeOf" | "finishRemovals" | "compactor">;
  clock: Pick<Clock, "monotonicMs">;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

/**
 * Clears this node's files of the copies that it has removed. A removed row stays in freed pages, in the slack of live ones,
 * and in the journal, so a **pass** finishes all removals and then rewrites the files. One pass serves every erasure that
 * was asked for before it began.
 */
export class FileEraser {
  readonly #options: FileEraserOptions;
  /** What was removed since the running pass began, or else since the last. */
  #remains = new Remains();
  /** What the running pass clears. */
  #clearing: Remains | undefined;
  /** Whether another pass is needed. A row says so too, until that pass has ended. */
  #isDue: boolean;
  #restUntilMs = 0;

  constructor(options: FileEraserOptions) {
    this.#options = options;
    this.#isDue = options.store.sizeOf(layout.erasureDue) !== undefined;
    // The node does not know what it removed before this start.
    this.#remains.addAll();
  }

  /** Notes that a copy has just been removed. Its name is undefined if its records were damaged. */
  noteRemoved(name: ByteString | undefined): void {
    if (name === undefined) this.#remains.addAll();
    else this.#remains.add(name);
  }

  /** Returns whether the files hold nothing of the removed copies of that name. If they may, a pass will clear them. */
  erase(name: ByteString): boolean {
    if (!this.#remains.has(name)) return this.#clearing?.has(name) !== true;
    if (!this.#isDue) this.#options.store.put(layout.erasureDue, new Uint8Array(0));
    this.#isDue = true;
    return false;
  }

  tick(): void {
    const { store, clock } = this.#options;
    const startedAtMs = clock.monotonicMs();
    if (!this.#isDue || this.#clearing || startedAtMs < this.#restUntilMs) return;
    this.#isDue = false;
    this.#clearing = this.#remains;
    this.#remains = new Remains();
    const end = (result: object): void => this.#endPass(startedAtMs, result instanceof Error ? result : undefined);
    store.finishRemovals(() => store.compactor.compact(end));
  }

  #endPass(startedAtMs: number, error: Error | undefined): void {
    const { store, clock, logger, observer } = this.#options;
    const durationMs = Math.round(clock.monotonicMs() - startedAtMs);
    this.#clearing = undefined;
    this.#restUntilMs = clock.monotonicMs() + Math.max(error ? retryMs : restMsMin, durationMs);
    observer.count(error ? "erasure_failed" : "files_erased");
    if (error) {
      this.#remains.addAll();
      this.#isDue = true;
      logger.error({ cause: error.message }, "an erasure cannot rewrite the data directory, and will try again");
      return;
    }
    if (!this.#isDue) store.remove(layout.erasureDue);
    logger.info({ durationMs }, "removed partitions are erased from the data directory");
  }
}
