import { DamageError } from "../base/encoding.js";
import type { Logger } from "../base/environment.js";
import type { Compactor } from "../storage/compactor.js";
import type { CompactionResult } from "../storage/disk.js";
import type { CallOf } from "../wire/call.js";

const ticketsMax = 16;

function messageFor(name: string, error: Error): string {
  const advice = error instanceof DamageError ? '; empty its data directory and run "dpaxos member replace"' : "";
  return `${name} cannot compact its data: ${error.message}${advice}`;
}

/**
 * Serves `dpaxos compact`. A compaction outlasts a request, so the command repeats its request with one ticket. The first starts
 * the compaction, and the others get its progress or its result. After a restart the ticket is new, and the work begins again.
 */
export class CompactionRequests {
  readonly #name: string;
  readonly #compactor: Pick<Compactor, "compact" | "share">;
  readonly #logger: Logger;
  /** The latest tickets, oldest first. */
  readonly #results = new Map<string, CompactionResult | Error | "running">();

  constructor(name: string, compactor: Pick<Compactor, "compact" | "share">, logger: Logger) {
    this.#name = name;
    this.#compactor = compactor;
    this.#logger = logger;
  }

  submit(call: CallOf<"compact">): void {
    const { ticket } = call.request;
    if (!this.#results.has(ticket)) this.#begin(ticket);
    const result = this.#results.get(ticket);
    if (result === undefined)
      call.answer({ type: "overloaded", message: `${this.#name} has ${ticketsMax} compactions waiting` });
    else if (result === "running") call.answer({ type: "compaction", share: this.#compactor.share, result: null });
    else if (result instanceof Error)
      call.answer({ type: "refused", code: "UNAVAILABLE", message: messageFor(this.#name, result) });
    else call.answer({ type: "compaction", share: 1, result });
  }

  /** Does nothing if no ticket has ended, and so none can make room. */
  #begin(ticket: string): void {
    const results = this.#results;
    for (const [other, result] of results)
      if (results.size >= ticketsMax && result !== "running") results.delete(other);
    if (results.size >= ticketsMax) return;
    results.set(ticket, "running");
    this.#compactor.compact((result) => {
      results.set(ticket, result);
      if (result instanceof Error) this.#logger.warn({ cause: result.message }, "a compaction has failed");
      else this.#logger.info({ ...result }, "the data directory is compacted");
    });
  }
}
