/** One client's results in one partition, and the bytes of their row. */
import { z } from "zod";
import { hashOf } from "../base/byte-string.js";
import { countSchema, decodeStored, encode } from "../base/encoding.js";
import { outcomeSchema, type Outcome } from "./commands.js";
import { isList } from "./compact-codec.js";
import { mix } from "./entry-rows.js";
import { outcomeOfPut } from "./transaction.js";

/** An outcome as a session keeps it. That of a single put is only its revision. */
type Result = Outcome | number;

/** At version 1 a row is this map, with whole outcomes. From version 2 on it is a list of the three values. */
const rowSchema = z.object({
  released: countSchema,
  stamp: countSchema,
  rows: z.array(z.tuple([countSchema, z.union([countSchema, outcomeSchema])])),
});

function expandRow(compact: unknown): unknown {
  return isList(compact) ? { released: compact[0], stamp: compact[1], rows: compact[2] } : compact;
}

function resultOf(outcome: Outcome): Result {
  const isPut = outcome.type === "txn" && outcome.results.length === 1 && outcome.results[0]?.op === "put";
  return isPut ? outcome.revision : outcome;
}

function outcomeOf(result: Result): Outcome {
  return typeof result === "number" ? outcomeOfPut(result) : result;
}

/** What an outcome and each of its results count against the limits. Replicas evict by these, so they must never change. */
const [outcomeBytes, opResultBytes] = [256, 32];

/** About how much memory an outcome takes. */
export function sizeOfOutcome(outcome: Outcome): number {
  let bytes = outcomeBytes;
  if (outcome.type !== "txn") return bytes;
  for (const result of outcome.results) {
    if (result.op === "lease")
      for (const { id, value } of result.messages) bytes += opResultBytes + id.length + value.length;
    const entry = result.op === "get" ? result.entry : result.op === "putIfAbsent" ? result.winner : null;
    bytes += opResultBytes + (result.op === "redis" ? result.output.length : (entry?.value.length ?? 0));
  }
  return bytes;
}

function sizeOfResult(result: Result): number {
  return typeof result === "number" ? outcomeBytes + opResultBytes : sizeOfOutcome(result);
}

export class Session {
  readonly client: string;
  /** The client has no more use for the results of sequences below this one. */
  released = 0;
  /** The highest stamp of any write whose result this session holds or has held. */
  stamp = 0;
  /** The sum of `sizeOfOutcome` over its results. */
  bytes = 0;
  isSaved = false;
  readonly #clientHash: number;
  /** No result has a lower sequence. If there is only one result, this is its sequence. */
  #lowest = 0;
  /** Most clients have one write at a time on its way, so a map is made only for a second result. */
  #only: Result | undefined;
  #several: Map<number, Result> | undefined;

  constructor(client: string) {
    this.client = client;
    this.#clientHash = hashOf(client) | 0;
  }

  static fromRow(client: string, row: Uint8Array): Session {
    const { released, stamp, rows } = decodeStored(rowSchema, row, "a client's results", expandRow);
    const session = new Session(client);
    for (const [sequence, result] of rows) session.add(sequence, outcomeOf(result));
    session.released = released;
    session.stamp = stamp;
    session.isSaved = true;
    return session;
  }

  /** This session's term in the digest of all sessions. It changes with each write of the client. */
  get digest(): number {
    const count = this.#several?.size ?? (this.#only === undefined ? 0 : 1);
    return mix(mix(mix(this.#clientHash, this.released), this.stamp), count);
  }

  get(sequence: number): Outcome | undefined {
    const result = sequence === this.#lowest && !this.#several ? this.#only : this.#several?.get(sequence);
    return result === undefined ? undefined : outcomeOf(result);
  }

  add(sequence: number, outcome: Outcome): void {
    const result = resultOf(outcome);
    this.bytes += sizeOfResult(result);
    if (this.#only !== undefined) {
      this.#several = new Map<number, Result>().set(this.#lowest, this.#only);
      this.#only = undefined;
    }
    if (this.#several) this.#several.set(sequence, result);
    else this.#only = result;
    this.#lowest = this.#several ? Math.min(this.#lowest, sequence) : sequence;
  }

  /** Drops the results of the sequences below `released`. */
  release(released: number): void {
    if (released <= this.released) return;
    this.released = released;
    if (released <= this.#lowest) return;
    const several = this.#several;
    if (!several) {
      this.#only = undefined;
      this.bytes = 0;
      return;
    }
    // A client numbers its writes to all partitions together, so the released range may be far longer than the map.
    if (released - this.#lowest <= several.size) {
      for (let sequence = this.#lowest; sequence < released; sequence++) this.#drop(several, sequence);
    } else {
      for (const sequence of several.keys()) if (sequence < released) this.#drop(several, sequence);
    }
    this.#lowest = released;
    if (several.size === 0) this.#several = undefined;
  }

  /** The row, in the form of the state's `version`. The results are in the order in which they were added. */
  toRow(version: number | undefined): Uint8Array {
    const { released, stamp } = this;
    const rows: [number, Result][] =
      this.#only === undefined ? [...(this.#several ?? [])] : [[this.#lowest, this.#only]];
    if (version !== undefined) return encode([released, stamp, rows]);
    return encode({ released, stamp, rows: rows.map(([sequence, result]) => [sequence, outcomeOf(result)]) });
  }

  #drop(several: Map<number, Result>, sequence: number): void {
    const result = several.get(sequence);
    if (result === undefined) return;
    several.delete(sequence);
    this.bytes -= sizeOfResult(result);
  }
}
