import type { ByteString } from "./byte-string.js";
import {
  batchSchema,
  type Birth,
  type Changes,
  type ClientCommand,
  type Outcome,
  type Page,
  type Range,
  type Refusal,
  type Stored,
  type Transaction,
} from "./commands.js";
import { decodeStored, encode } from "./encoding.js";
import { Entries } from "./entries.js";
import { hasDueKeys, headKey, isLoading, readHead, type Head } from "./head.js";
import { History } from "./history.js";
import { applyLoad } from "./load.js";
import { Results, weigh } from "./results.js";
import { expandBatch } from "./short-forms.js";
import { Overlay, type Reader, type Writes } from "./table.js";
import { evaluate } from "./transaction.js";

/** Small commands can read large values. Past this, the rest of a slot is refused, alike at every copy. */
const slotReturnBytesMax = 4 * 1024 * 1024;

/** One slot removes this many keys that are due. While more are, writes have to come again. */
const expiriesMax = 1000;

export type Report = (command: ClientCommand, outcome: Outcome | Refusal) => void;

/**
 * One partition's replicated state. It depends on nothing but its birth and the values applied to it.
 *
 * Changes gather in memory. `checkpoint` hands them over together with their slot, to be stored atomically.
 */
export class StateMachine {
  readonly birth: Birth;
  readonly head: Head;
  readonly #table: Overlay;
  readonly #entries: Entries;
  readonly #history: History;
  /** Loaded by the first write, as reads have no use for it. */
  #results: Results | undefined;

  constructor(stored: Reader, birth: Birth) {
    this.birth = birth;
    this.head = readHead(stored, birth);
    this.#table = new Overlay(stored);
    this.#entries = new Entries(this.#table, this.head);
    this.#history = new History(this.#table, this.head);
  }

  /** Applies the value of the next slot, and reports what came of each client's command. */
  apply(value: Uint8Array, report: Report): void {
    const { head } = this;
    if (value.length > 0) {
      const { timeMs, clientsMax, historyBytes, commands } = decodeStored(
        batchSchema,
        value,
        "a slot's value",
        expandBatch,
      );
      const results = (this.#results ??= new Results(this.#table, head));
      const isNewMinute = Math.floor(timeMs / 60_000) > Math.floor(head.timeMs / 60_000);

      if (isNewMinute) {
        results.expire(timeMs);
        this.#history.closeSegment();
      }
      head.timeMs = Math.max(head.timeMs, timeMs);
      if (hasDueKeys(head, head.timeMs)) this.#expire();
      let returned = 0;
      for (const command of commands) {
        switch (command.type) {
          case "write":
          case "load":
          case "destroy": {
            const outcome: Outcome | Refusal =
              returned > slotReturnBytesMax
                ? { type: "crowded" }
                : (results.recall(command, head.timeMs) ?? this.#execute(command, results));
            if (outcome.type === "txn") returned += weigh(outcome);
            report(command, outcome);
            break;
          }
          case "configure":
            if (command.settings.version === head.settings.version + 1) head.settings = command.settings;
            break;
          case "mark":
            head.mark = { slot: head.slot + 1, digest: head.digest };
            break;
        }
      }
      results.shrinkTo(clientsMax);
      if (isNewMinute || head.history.bytes > historyBytes) this.#history.trim(historyBytes);
    }
    head.slot++;
  }

  /** Answers a transaction that only reads. */
  read(transaction: Transaction): Outcome {
    return evaluate(transaction, this.head, (key) => this.#entries.get(key)).outcome;
  }

  get(key: ByteString): Stored | null {
    return this.#entries.get(key);
  }

  list(range: Range): Page {
    return this.#entries.page(range, this.head.revision);
  }

  changesAfter(revision: number): Changes | undefined {
    return this.#history.read(revision);
  }

  checkpoint(): Writes {
    this.#history.save();
    this.#results?.save();
    this.#table.put(headKey, encode(this.head));
    return this.#table.take();
  }

  #execute(command: ClientCommand, results: Results): Outcome | Refusal {
    const { head } = this;
    if (head.tombstone) return { type: "gone" };
    if (command.type === "write" && isLoading(head)) return { type: "loading" };
    if (command.type === "write" && hasDueKeys(head, head.timeMs)) return { type: "crowded" };
    head.stampMax = Math.max(head.stampMax, command.stamp);
    const outcome =
      command.type === "write"
        ? this.#write(command)
        : command.type === "load"
          ? applyLoad(head, this.#entries, this.#history, command)
          : this.#destroy(command);
    results.remember(command, outcome);
    return outcome;
  }

  #write(transaction: Transaction): Outcome {
    const { outcome, edits, touched } = evaluate(transaction, this.head, (key) => this.#entries.get(key));
    if (touched) for (const [key, entry] of touched) this.#entries.set(key, entry);
    if (edits.size === 0) return outcome;
    this.head.revision++;
    for (const [key, entry] of edits) {
      const existed = this.#entries.set(key, entry);
      if (entry || existed) this.#history.add(key, entry?.value ?? null);
    }
    this.#history.endRevision();
    return outcome;
  }

  #expire(): void {
    const keys = this.#entries.expire(this.head.timeMs, expiriesMax);
    if (keys.length === 0) return;
    this.head.revision++;
    for (const key of keys) this.#history.add(key, null);
    this.#history.endRevision();
  }

  #destroy({ client, sequence }: ClientCommand): Outcome {
    const revision = ++this.head.revision;
    this.head.tombstone = { revision, stamp: this.head.stampMax, client, sequence };
    return { type: "destroyed", revision };
  }
}
