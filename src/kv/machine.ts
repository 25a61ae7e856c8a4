import { z } from "zod";
import {
  batchSchema,
  tombstoneSchema,
  type Birth,
  type ClientCommand,
  type Outcome,
  type Page,
  type Range,
  type Refusal,
  type Transaction,
} from "./commands.js";
import { countSchema, decodeStored, encode } from "./encoding.js";
import { Entries } from "./entries.js";
import { Results, weigh } from "./results.js";
import { settingsSchema } from "./settings.js";
import { expandBatch } from "./short-forms.js";
import { Overlay, type Reader, type Writes } from "./table.js";
import { evaluate } from "./transaction.js";

const headKey = "h";
/** Small commands can read large values. Past this, the rest of a slot is refused, alike at every copy. */
const slotReturnBytesMax = 4 * 1024 * 1024;

const headSchema = z.object({
  /** The last slot applied. */
  slot: countSchema,
  revision: countSchema,
  timeMs: countSchema,
  keys: countSchema,
  bytes: countSchema,
  digest: countSchema,
  /** The highest stamp applied, and the highest whose result was evicted. */
  stampMax: countSchema,
  stampFloor: countSchema,
  settings: settingsSchema,
  mark: z.object({ slot: countSchema, digest: countSchema }),
  tombstone: tombstoneSchema.nullable(),
});
export type Head = z.infer<typeof headSchema>;

/** The head of the state in `reader`, which is that of a newborn partition if nothing is stored. */
export function readHead(reader: Reader, birth: Birth): Head {
  const stored = reader.get(headKey);
  if (stored) return decodeStored(headSchema, stored, "the state's head");
  return {
    slot: 0,
    revision: birth.revision,
    // A stamp must lie above the floor and not far above the time, so the time starts no lower than the floor.
    timeMs: birth.stamp,
    keys: 0,
    bytes: 0,
    digest: 0,
    stampMax: birth.stamp,
    stampFloor: birth.stamp,
    settings: {
      version: 0,
      policy: birth.policy,
      policyVersion: 0,
      extras: [],
      goal: null,
      ended: [],
      lastMove: null,
      restUntilMs: 0,
      listed: { generation: 0, policyVersion: 0 },
    },
    mark: { slot: 0, digest: 0 },
    tombstone: null,
  };
}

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
  /** Loaded by the first write, as reads have no use for it. */
  #results: Results | undefined;

  constructor(stored: Reader, birth: Birth) {
    this.birth = birth;
    this.head = readHead(stored, birth);
    this.#table = new Overlay(stored);
    this.#entries = new Entries(this.#table, this.head);
  }

  /** Applies the value of the next slot, and reports what came of each client's command. */
  apply(value: Uint8Array, report: Report): void {
    const { head } = this;
    if (value.length > 0) {
      const { timeMs, clientsMax, commands } = decodeStored(batchSchema, value, "a slot's value", expandBatch);
      const results = (this.#results ??= new Results(this.#table, head));
      if (Math.floor(timeMs / 60_000) > Math.floor(head.timeMs / 60_000)) results.expire(timeMs);
      head.timeMs = Math.max(head.timeMs, timeMs);
      let returned = 0;
      for (const command of commands) {
        switch (command.type) {
          case "write":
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
    }
    head.slot++;
  }

  /** Answers a transaction that only reads. */
  read(transaction: Transaction): Outcome {
    return evaluate(transaction, this.head.revision, (key) => this.#entries.get(key)).outcome;
  }

  list(range: Range): Page {
    return this.#entries.page(range, this.head.revision);
  }

  checkpoint(): Writes {
    this.#results?.save();
    this.#table.put(headKey, encode(this.head));
    return this.#table.take();
  }

  #execute(command: ClientCommand, results: Results): Outcome | Refusal {
    const { head } = this;
    if (head.tombstone) return { type: "gone" };
    head.stampMax = Math.max(head.stampMax, command.stamp);
    const outcome = command.type === "write" ? this.#write(command) : this.#destroy(command);
    results.remember(command, outcome);
    return outcome;
  }

  #write(transaction: Transaction): Outcome {
    const { outcome, changes } = evaluate(transaction, this.head.revision, (key) => this.#entries.get(key));
    for (const [key, entry] of changes) this.#entries.set(key, entry);
    if (changes.size > 0) this.head.revision++;
    return outcome;
  }

  #destroy({ client, sequence }: ClientCommand): Outcome {
    const revision = ++this.head.revision;
    this.head.tombstone = { revision, stamp: this.head.stampMax, client, sequence };
    return { type: "destroyed", revision };
  }
}
