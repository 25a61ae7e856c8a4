import { z } from "zod";
import { hashOf, prefixEnd, type ByteString } from "../base/byte-string.js";
import { outcomeSchema, type ClientCommand, type Outcome, type Refusal } from "./commands.js";
import { countSchema, DamageError, decodeStored, encode } from "../base/encoding.js";
import { mix } from "./entry-rows.js";
import type { Table } from "../base/table.js";

/** How far ahead of the log's time a write's stamp may be. */
export const stampLeadMsMax = 60_000;
/** How long the results of a client that has fallen silent are kept. */
export const sessionAgeMsMax = 10 * 60_000;
/** A row weighs at least 256, so this also keeps one client's rows within what the decoder accepts. */
const weightMax = 12 * 1024 * 1024;
export const sessionsPrefix = "c";

const recordSchema = z.object({
  released: countSchema,
  stamp: countSchema,
  rows: z.array(z.tuple([countSchema, outcomeSchema])),
});

interface ClientRows {
  idHash: number;
  released: number;
  /** The highest stamp of any write of this client that has or had a row here. */
  stamp: number;
  rows: Map<number, Outcome>;
}

function readClient(rowKey: ByteString, bytes: Uint8Array): ClientRows {
  const { released, stamp, rows } = decodeStored(recordSchema, bytes, "a client's results");
  return { idHash: hashOf(rowKey.slice(sessionsPrefix.length)), released, stamp, rows: new Map(rows) };
}

/** A client's part of the table's digest. It changes with each of that client's writes. */
function digestOf({ idHash, released, stamp, rows }: ClientRows): number {
  return mix(mix(mix(idHash, released), stamp), rows.size) >>> 0;
}

export function digestOfSessionRow(rowKey: ByteString, bytes: Uint8Array): number {
  return digestOf(readClient(rowKey, bytes));
}

/** About how much memory an outcome takes. */
export function sizeOfOutcome(outcome: Outcome): number {
  let weight = 256;
  if (outcome.type !== "txn") return weight;
  for (const result of outcome.results) {
    const entry = result.op === "get" ? result.entry : result.op === "putIfAbsent" ? result.winner : null;
    weight += 32 + (entry?.value.length ?? 0);
  }
  return weight;
}

/**
 * Rule 13: the table of results, by which a retry gets the first result and has no second effect.
 *
 * Rows live in memory and reach the table in `save`, so most are released before they are ever written.
 */
export class ClientSessions {
  readonly #table: Table;
  readonly #head: { stampFloor: number };
  readonly #clients = new Map<string, ClientRows>();
  readonly #changed = new Set<string>();
  #weight = 0;
  #digest = 0;

  /** Throws `DamageError` if a row is gone, as that client's retry would be applied twice. */
  constructor(table: Table, head: { stampFloor: number; resultsDigest?: number | undefined }) {
    this.#table = table;
    this.#head = head;
    for (const [rowKey, bytes] of table.scan(sessionsPrefix, prefixEnd(sessionsPrefix))) {
      const client = readClient(rowKey, bytes);
      this.#clients.set(rowKey.slice(sessionsPrefix.length), client);
      this.#count(1, client);
      for (const outcome of client.rows.values()) this.#weight += sizeOfOutcome(outcome);
    }
    if (this.#digest !== (head.resultsDigest ?? this.#digest))
      throw new DamageError("the clients' results do not add up to their digest");
  }

  get digest(): number {
    return this.#digest;
  }

  /** The first result, or a refusal if the command might have had one that is gone, or undefined if it is new. */
  recall(command: ClientCommand, timeMs: number): Outcome | Refusal | undefined {
    const client = this.#clients.get(command.client);
    const first = client?.rows.get(command.sequence);
    if (first) return first;
    const { stampFloor } = this.#head;
    const forgotten = command.stamp <= stampFloor || command.sequence < (client?.released ?? 0);
    return forgotten || command.stamp > timeMs + stampLeadMsMax ? { type: "badStamp", stampFloor } : undefined;
  }

  remember(command: ClientCommand, outcome: Outcome): void {
    let client = this.#clients.get(command.client);
    if (client) this.#count(-1, client);
    else {
      client = { idHash: hashOf(command.client), released: 0, stamp: 0, rows: new Map() };
      this.#clients.set(command.client, client);
    }
    if (command.released > client.released) {
      client.released = command.released;
      for (const [sequence, old] of client.rows) {
        if (sequence >= client.released) continue;
        client.rows.delete(sequence);
        this.#weight -= sizeOfOutcome(old);
      }
    }
    client.stamp = Math.max(client.stamp, command.stamp);
    client.rows.set(command.sequence, outcome);
    this.#weight += sizeOfOutcome(outcome);
    this.#count(1, client);
    this.#changed.add(command.client);
  }

  /** Evicts the longest-silent clients, a quarter of the table at a time so that the sorting is rare. */
  shrinkTo(clientsMax: number): void {
    if (this.#clients.size <= clientsMax && this.#weight <= weightMax) return;
    const byAge = [...this.#clients].sort(([a, x], [b, y]) => x.stamp - y.stamp || (a < b ? -1 : 1));
    for (const [id, client] of byAge) {
      if (this.#clients.size <= 0.75 * clientsMax && this.#weight <= 0.75 * weightMax) return;
      this.#evict(id, client);
    }
  }

  expire(timeMs: number): void {
    for (const [id, client] of this.#clients) if (client.stamp < timeMs - sessionAgeMsMax) this.#evict(id, client);
  }

  save(): void {
    for (const id of this.#changed) {
      const client = this.#clients.get(id);
      if (client)
        this.#table.put(
          sessionsPrefix + id,
          encode({ released: client.released, stamp: client.stamp, rows: [...client.rows] }),
        );
      else this.#table.remove(sessionsPrefix + id);
    }
    this.#changed.clear();
  }

  #evict(id: string, client: ClientRows): void {
    this.#head.stampFloor = Math.max(this.#head.stampFloor, client.stamp);
    for (const outcome of client.rows.values()) this.#weight -= sizeOfOutcome(outcome);
    this.#count(-1, client);
    this.#clients.delete(id);
    this.#changed.add(id);
  }

  #count(sign: 1 | -1, client: ClientRows): void {
    this.#digest = (this.#digest + sign * digestOf(client)) >>> 0;
  }
}
