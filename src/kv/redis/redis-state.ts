import { numberKey, type ByteString } from "../../base/byte-string.js";
import type { Changes, OpResult, Outcome, Transaction } from "../commands.js";
import type { Entries } from "../entries.js";
import { decodeInput, inputSchemas, type KeyChange } from "./actions.js";
import { BufferedKeyspace } from "./buffered-keyspace.js";
import { areDistinct, changeProblem } from "./change-checks.js";
import { RedisLimitError } from "./command-work.js";
import type { Argv } from "./command.js";
import { entryKeysOf, headerPrefix, metaStart, redisNamesMax, rowPrefix } from "./entry-keys.js";
import { RedisError } from "./errors.js";
import { failingAtFlaw, stoppingAtFlaw } from "./flaws.js";
import { countKeys, fetchKeys, scanKeys } from "./key-reads.js";
import type { KeySource } from "./key-source.js";
import type { RedisOperation } from "./operation.js";
import { encodeReply } from "./reply-codec.js";
import { errorReply, nullArray, type Reply } from "./reply.js";
import { runBlock, runPipeline, seededRandom } from "./run-commands.js";
import { StoredKeys, type RedisHead } from "./stored-keys.js";
import type { Evaluation } from "../transaction.js";
import { overCollections } from "./sdk-writes.js";
import { hasChanged } from "./watches.js";

interface RedisHistory {
  read(after: number): Changes | undefined;
  add(key: ByteString, value: Uint8Array | null): void;
  endRevision(): void;
}

/** What an operation answers, and what it would write. */
interface Effect {
  output: Reply;
  changes: KeyChange[];
  /** Set if the operation is refused as ill-formed. */
  problem?: string;
}

/** The partition's time at which an operation runs, and the seed of its random numbers. */
interface Moment {
  timeMs: number;
  seed: number;
}

const illFormed = { type: "failed", code: "INVALID_ARGUMENT", message: "the Redis operation is ill-formed" } as const;

function unchanged(output: Reply): Effect {
  return { output, changes: [] };
}

/** Runs Redis operations on one partition's state (rule 28). It holds nothing itself. */
export class RedisState {
  readonly keys: StoredKeys;
  readonly #entries: Entries;
  readonly #head: RedisHead;
  readonly #history: RedisHistory;

  constructor(entries: Entries, head: RedisHead, history: RedisHistory) {
    this.keys = new StoredKeys(entries, head);
    this.#entries = entries;
    this.#head = head;
    this.#history = history;
  }

  /** Answers a read at `timeMs`. Its seed depends on the reads that this replica has served, so no slot may use it. */
  read(operation: RedisOperation, timeMs: number): Outcome {
    const moment = { timeMs, seed: timeMs + this.#entries.work.cost };
    return failingAtFlaw(() => this.#outcomeOf(this.#effectOf(operation, moment)));
  }

  /** The outcome that `write` would have. */
  preview(operation: RedisOperation): Outcome {
    return this.#outcomeOf(this.#effectInLog(operation));
  }

  write(operation: RedisOperation): Outcome {
    const effect = this.#effectInLog(operation);
    const outcome = this.#outcomeOf(effect);
    if (effect && effect.changes.length > 0) {
      this.#head.revision++;
      this.keys.apply(effect.changes, (key, value) => this.#history.add(key, value));
      this.#history.endRevision();
    }
    return outcome;
  }

  /** Corrects the evaluation of a transaction of the SDK for the collections under its keys. */
  amend(transaction: Transaction, evaluation: Evaluation): Evaluation {
    return overCollections(transaction, evaluation, this.#head.revision, (key) => {
      const atMs = this.#entries.find(headerPrefix + key)?.expiresAtMs;
      return atMs === 0 || (atMs ?? 0) > this.#head.timeMs;
    });
  }

  /** Deletes the collections under the keys that the SDK writes or deletes. They share one step's bound on removed rows. */
  dropCollections(names: Iterable<ByteString>): void {
    const changes = [...names].filter((name) => this.keys.findCollection(name)).map((name): KeyChange => [name, null]);
    if (changes.length > 0) this.keys.apply(changes, (key) => this.#history.add(key, null));
  }

  #effectInLog(operation: RedisOperation): Effect | undefined {
    const { timeMs, revision } = this.#head;
    return stoppingAtFlaw(() => this.#effectOf(operation, { timeMs, seed: timeMs + 1009 * revision }));
  }

  #outcomeOf(effect: Effect | undefined): Outcome {
    if (!effect) return illFormed;
    if (effect.problem !== undefined) return { ...illFormed, message: `${illFormed.message}: ${effect.problem}` };
    const results: OpResult[] = [{ op: "redis", output: encodeReply(effect.output) }];
    return { type: "txn", ok: true, revision: this.#head.revision + Math.sign(effect.changes.length), results };
  }

  #effectOf(operation: RedisOperation, moment: Moment): Effect | undefined {
    const { action, input } = operation;
    const names = new Set(operation.names);
    const areNamed = (items: [ByteString, ...unknown[]][]): boolean =>
      items.length <= redisNamesMax && items.every(([name]) => names.has(name));
    switch (action) {
      case "pipeline": {
        const commands = decodeInput(inputSchemas.pipeline, input);
        return commands && this.#pipeline(commands, names, operation, moment);
      }
      case "block": {
        const [commands, watches] = decodeInput(inputSchemas.block, input) ?? [];
        if (!commands || !watches || !areNamed(watches)) return undefined;
        const { revision } = this.#head;
        if (hasChanged(watches, { keys: this.keys, revision, history: this.#history, work: this.#entries.work }))
          return unchanged(nullArray);
        const effect = this.#run(names, moment, (keyspace) => runBlock(keyspace, commands));
        return effect && (this.#sizeRefusal(effect, operation) ?? effect);
      }
      case "change": {
        const changes = decodeInput(inputSchemas.change, input);
        if (!changes || !areNamed(changes)) return undefined;
        const problem = changeProblem(changes, this.keys);
        return problem === undefined ? { output: null, changes } : { ...unchanged(null), problem };
      }
      case "fetch": {
        const fetches = decodeInput(inputSchemas.fetch, input);
        return fetches && areNamed(fetches) ? unchanged(fetchKeys(this.keys, fetches)) : undefined;
      }
      case "scan": {
        const range = decodeInput(inputSchemas.scan, input);
        return range && unchanged(scanKeys(this.#entries, range, moment.timeMs));
      }
      case "count":
        return unchanged(countKeys(this.#entries, this.#head));
    }
  }

  /** Near the size limit only the first command runs, so that each is judged by itself. */
  #pipeline(commands: Argv[], names: Set<ByteString>, operation: RedisOperation, moment: Moment): Effect | undefined {
    const effect = this.#run(names, moment, (keyspace) => runPipeline(keyspace, commands));
    const refusal = effect && this.#sizeRefusal(effect, operation);
    if (!refusal) return effect;
    return commands.length > 1
      ? this.#pipeline(commands.slice(0, 1), names, operation, moment)
      : unchanged([refusal.output]);
  }

  #run(
    names: Set<ByteString>,
    { timeMs, seed }: Moment,
    run: (keyspace: BufferedKeyspace) => Reply[] | RedisLimitError,
  ): Effect | undefined {
    const source: KeySource = {
      find: ({ name }) => {
        if (!names.has(name)) throw new RedisError("ERR the command uses a key that it has not named");
        return this.keys.find(name);
      },
      rowsOf: (_, id) => this.keys.rowsOf(id),
    };
    const { work } = this.#entries;
    const costBefore = work.cost;
    const keyspace = new BufferedKeyspace(source, timeMs - (this.#head.correctionMs ?? 0), seededRandom(seed));
    const output = run(keyspace);
    // Work that has touched no row counts against the slot's budget too.
    work.bytes += Math.max(0, keyspace.work.cost - (work.cost - costBefore));
    if (output instanceof RedisLimitError) return unchanged(errorReply(output.message));
    const changes = keyspace.changes.map(([, change]) => change);
    // Keys of two tags have one name only if they were sent to the wrong partition.
    return areDistinct(changes) ? { output, changes } : undefined;
  }

  #sizeRefusal({ changes }: Effect, { bytesMax }: RedisOperation): Effect | undefined {
    const { bytes } = this.#head;
    if (bytesMax === undefined || bytes + growthOfChanges(changes) <= bytesMax) return undefined;
    const growth = growthOfChanges(changes, (key) => this.#entries.sizeOf(key));
    if (growth <= 0 || bytes + growth <= bytesMax) return undefined;
    const cause = `the command would grow the partition to ${bytes + growth} bytes, and this user's limit is ${bytesMax}`;
    return unchanged(errorReply(`OOM ${cause}; delete some keys, or ask an operator to raise the limit`));
  }
}

/** How many bytes the changes add to the partition. With `sizeOf`, less the present size of what they replace. */
export function growthOfChanges(changes: KeyChange[], sizeOf?: (key: ByteString) => number): number {
  let growth = 0;
  for (const [name, content] of changes) {
    for (const key of entryKeysOf(name)) growth -= sizeOf?.(key) ?? 0;
    if (!content) continue;
    const [type, , value, id, rows] = content;
    growth += name.length + value.length + (type === "string" ? 0 : headerPrefix.length + metaStart);
    for (const [row, text] of rows) {
      const key = rowPrefix + numberKey(id) + row;
      growth += (text === null ? 0 : key.length + text.length) - (sizeOf?.(key) ?? 0);
    }
  }
  return growth;
}
