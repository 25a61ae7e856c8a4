/** Decides the transactions across partitions that abandoned nodes have left unfinished (rule 20). */
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import type { Coordinator, Step, TransactionId } from "../kv/commands.js";
import { keyOfId, type Unfinished } from "../kv/two-phase/records.js";
import type { Descriptor } from "../model/descriptor.js";
import { callFor } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { namingPartition } from "./errors.js";

const concurrency = 16;

/** What becomes of one transaction that a lost partition took part in. The CLI prints these fields as JSON. */
export interface TransactionOutcome {
  transaction: string;
  outcome: "committed" | "aborted";
  /** Its partitions, as far as the survivors know them. */
  partitions: string[];
  /**
   * A committed one may be torn if a lost partition has no trace of it, and so may lack its part. An aborted one always may:
   * it could have committed where nothing is left to say so.
   */
  mayBeTorn: boolean;
}

interface Trace {
  id: TransactionId;
  coordinator?: Coordinator;
  isCommitted: boolean;
  names: Set<ByteString>;
  /** The partitions that have it prepared, and those that are known to have applied it. */
  prepared: Set<ByteString>;
  applied: Set<ByteString>;
}

/** Gathers what the surviving copies know of unfinished transactions. Only partitions that have any are remembered. */
export class LostTransactions {
  readonly #records = new Map<ByteString, Unfinished>();
  /** The lost partitions, and whether each goes on from the copy whose records these are. */
  readonly #lost = new Map<ByteString, { keepsCopy: boolean }>();
  readonly #toCommit = new Map<ByteString, TransactionId[]>();

  /** Takes the records of a partition's best copy. A later call replaces them. */
  noteCopy({ name }: Descriptor, unfinished: Unfinished | undefined): void {
    if (unfinished) this.#records.set(name, unfinished);
    else this.#records.delete(name);
  }

  /** Returns whether the partition must not be saved before `decide` has run. */
  noteLost({ name }: Descriptor, keepsCopy: boolean): boolean {
    this.#lost.set(name, { keepsCopy });
    return keepsCopy && (this.#records.get(name)?.prepared.length ?? 0) > 0;
  }

  /** The prepared transactions whose writes belong into what is saved of a lost partition. */
  commitsFor(name: ByteString): TransactionId[] | undefined {
    return this.#toCommit.get(name);
  }

  /**
   * Call it once every partition has been inspected. It commits what any survivor knows to be committed. The rest needs no
   * step: a participant takes a coordinator that has been replaced for an abort.
   */
  *decide(rpc: RpcClient, timeoutMs: number): Task<TransactionOutcome[]> {
    const lost = this.#lost;
    const toCommit = this.#toCommit;
    const traces = this.#traces().filter(({ names }) => [...names].some((name) => lost.has(name)));
    const send = (name: ByteString, step: Step): Task<{ committed: boolean[] } | undefined> =>
      namingPartition(name, callFor("decided", rpc, name, { type: "twoPhase", step }, { timeoutMs, follow: false }));
    yield* forEachConcurrently(traces, concurrency, function* (trace) {
      const { id, coordinator } = trace;
      // A coordinator that serves could still commit it, so it must decide now.
      if (!trace.isCommitted && coordinator && !lost.has(coordinator.name)) {
        const answer = yield* send(coordinator.name, { kind: "resolve", coordinator: coordinator.id, ids: [id] });
        trace.isCommitted = answer?.committed[0] === true;
      }
      for (const name of trace.isCommitted ? trace.prepared : []) {
        if (!lost.has(name)) yield* send(name, { kind: "deliver", commits: [id] });
        else toCommit.set(name, [...(toCommit.get(name) ?? []), id]);
      }
    });
    return traces.map((trace) => this.#outcomeOf(trace));
  }

  #traces(): Trace[] {
    const traces = new Map<ByteString, Trace>();
    const traceOf = (id: TransactionId, names: ByteString[]): Trace => {
      const key = keyOfId(id);
      const trace = traces.get(key) ?? {
        id,
        isCommitted: false,
        names: new Set(),
        prepared: new Set(),
        applied: new Set(),
      };
      for (const name of names) trace.names.add(name);
      traces.set(key, trace);
      return trace;
    };
    for (const [name, { prepared, commits }] of this.#records) {
      for (const { id, coordinator } of prepared) {
        const trace = traceOf(id, [name, coordinator.name]);
        trace.coordinator = coordinator;
        trace.prepared.add(name);
      }
      for (const { id, participants } of commits) {
        const trace = traceOf(id, [name, ...participants]);
        trace.isCommitted = true;
        trace.applied.add(name);
      }
    }
    return [...traces.values()];
  }

  #outcomeOf({ id, isCommitted, names, prepared, applied }: Trace): TransactionOutcome {
    const mayLackIt = (name: ByteString): boolean => {
      const lost = this.#lost.get(name);
      return lost !== undefined && !(lost.keepsCopy && (prepared.has(name) || applied.has(name)));
    };
    return {
      transaction: keyOfId(id),
      outcome: isCommitted ? "committed" : "aborted",
      partitions: [...names].sort().map(fromByteString),
      mayBeTorn: !isCommitted || [...names].some(mayLackIt),
    };
  }
}
