import { z } from "zod";
import { hashOf, prefixEnd, type ByteString } from "../base/byte-string.js";
import { outcomeSchema, type ClientCommand, type Outcome, type Refusal } from "./commands.js";
import { countSchema, DamageError, decodeStored, encode } from "../base/encoding.js";
import { mix } from "./entry-rows.js";
import type { Table } from "../base/table.js";

/** How far a write's stamp, the cluster's time at its first send, may be ahead of the partition's time. */
export const stampLeadMsMax = 60_000;
/** How long the session of a client that has stopped writing is kept. */
export const sessionAgeMsMax = 10 * 60_000;
/**
 * The most memory that all results may take. Each counts as at least 256 bytes, so this also keeps one client's list of
 * results within the length that the decoder accepts.
 */
const bytesMax = 12 * 1024 * 1024;
export const sessionsPrefix = "c";

const sessionSchema = z.object({
  released: countSchema,
  stamp: countSchema,
  rows: z.array(z.tuple([countSchema, outcomeSchema])),
});

interface Session {
  idHash: number;
  released: number;
  /** The highest stamp of any write whose result this session holds or has held. */
  stamp: number;
  rows: Map<number, Outcome>;
}

function readSession(rowKey: ByteString, bytes: Uint8Array): Session {
  const { released, stamp, rows } = decodeStored(sessionSchema, bytes, "a client's results");
  return { idHash: hashOf(rowKey.slice(sessionsPrefix.length)), released, stamp, rows: new Map(rows) };
}

/** One session's term in the digest of all sessions. It changes with each write of that client. */
function digestOf({ idHash, released, stamp, rows }: Session): number {
  return mix(mix(mix(idHash, released), stamp), rows.size) >>> 0;
}

export function digestOfSessionRow(rowKey: ByteString, bytes: Uint8Array): number {
  return digestOf(readSession(rowKey, bytes));
}

/** About how much memory an outcome takes. */
export function sizeOfOutcome(outcome: Outcome): number {
  let bytes = 256;
  if (outcome.type !== "txn") return bytes;
  for (const result of outcome.results) {
    const entry = result.op === "get" ? result.entry : result.op === "putIfAbsent" ? result.winner : null;
    bytes += 32 + (entry?.value.length ?? 0);
  }
  return bytes;
}

/**
 * Deduplicates writes (rule 13). It keeps the results of each client's recent writes, so that a retry gets the first
 * result and has no second effect.
 *
 * Results stay in memory until `save` writes them to the table, so most are released before they are ever stored.
 */
export class ClientSessions {
  readonly #table: Table;
  readonly #head: { stampFloor: number };
  readonly #sessions = new Map<string, Session>();
  readonly #changed = new Set<string>();
  #bytes = 0;
  #digest = 0;

  /** Loads the sessions. Throws `DamageError` if one is missing, since that client's retry would be applied twice. */
  constructor(table: Table, head: { stampFloor: number; resultsDigest?: number | undefined }) {
    this.#table = table;
    this.#head = head;
    for (const [rowKey, bytes] of table.scan(sessionsPrefix, prefixEnd(sessionsPrefix))) {
      const client = readSession(rowKey, bytes);
      this.#sessions.set(rowKey.slice(sessionsPrefix.length), client);
      this.#addToDigest(1, client);
      for (const outcome of client.rows.values()) this.#bytes += sizeOfOutcome(outcome);
    }
    if (this.#digest !== (head.resultsDigest ?? this.#digest))
      throw new DamageError("the clients' results do not add up to their digest");
  }

  get digest(): number {
    return this.#digest;
  }

  /**
   * Returns the result of the command's first execution, or undefined if the command is new. Refuses the command if its
   * result may have been dropped, or if its stamp is too far ahead.
   */
  lookUp(command: ClientCommand, timeMs: number): Outcome | Refusal | undefined {
    const client = this.#sessions.get(command.client);
    const first = client?.rows.get(command.sequence);
    if (first) return first;
    const { stampFloor } = this.#head;
    const forgotten = command.stamp <= stampFloor || command.sequence < (client?.released ?? 0);
    return forgotten || command.stamp > timeMs + stampLeadMsMax ? { type: "badStamp", stampFloor } : undefined;
  }

  record(command: ClientCommand, outcome: Outcome): void {
    let client = this.#sessions.get(command.client);
    if (client) this.#addToDigest(-1, client);
    else {
      client = { idHash: hashOf(command.client), released: 0, stamp: 0, rows: new Map() };
      this.#sessions.set(command.client, client);
    }
    if (command.released > client.released) {
      client.released = command.released;
      for (const [sequence, old] of client.rows) {
        if (sequence >= client.released) continue;
        client.rows.delete(sequence);
        this.#bytes -= sizeOfOutcome(old);
      }
    }
    client.stamp = Math.max(client.stamp, command.stamp);
    client.rows.set(command.sequence, outcome);
    this.#bytes += sizeOfOutcome(outcome);
    this.#addToDigest(1, client);
    this.#changed.add(command.client);
  }

  /** Evicts the sessions that have been idle longest, a quarter of the limit at a time, so that sorting is rare. */
  shrinkTo(clientsMax: number): void {
    if (this.#sessions.size <= clientsMax && this.#bytes <= bytesMax) return;
    const byAge = [...this.#sessions].sort(([a, x], [b, y]) => x.stamp - y.stamp || (a < b ? -1 : 1));
    for (const [id, client] of byAge) {
      if (this.#sessions.size <= 0.75 * clientsMax && this.#bytes <= 0.75 * bytesMax) return;
      this.#evict(id, client);
    }
  }

  expire(timeMs: number): void {
    for (const [id, client] of this.#sessions) if (client.stamp < timeMs - sessionAgeMsMax) this.#evict(id, client);
  }

  save(): void {
    for (const id of this.#changed) {
      const client = this.#sessions.get(id);
      if (client)
        this.#table.put(
          sessionsPrefix + id,
          encode({ released: client.released, stamp: client.stamp, rows: [...client.rows] }),
        );
      else this.#table.remove(sessionsPrefix + id);
    }
    this.#changed.clear();
  }

  #evict(id: string, client: Session): void {
    this.#head.stampFloor = Math.max(this.#head.stampFloor, client.stamp);
    for (const outcome of client.rows.values()) this.#bytes -= sizeOfOutcome(outcome);
    this.#addToDigest(-1, client);
    this.#sessions.delete(id);
    this.#changed.add(id);
  }

  #addToDigest(sign: 1 | -1, client: Session): void {
    this.#digest = (this.#digest + sign * digestOf(client)) >>> 0;
  }
}
