import { prefixEnd, type ByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { Table } from "../base/table.js";
import type { ClientCommand, Outcome, Refusal } from "./commands.js";
import type { Head } from "./head.js";
import { Session } from "./session.js";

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

type SessionsHead = Pick<Head, "version" | "slot" | "stampFloor" | "resultsDigest">;
type WriteIdentity = Pick<ClientCommand, "client" | "sequence" | "stamp" | "released">;

function readSession(rowKey: ByteString, row: Uint8Array): Session {
  return Session.fromRow(rowKey.slice(sessionsPrefix.length), row);
}

export function digestOfSessionRow(rowKey: ByteString, row: Uint8Array): number {
  return readSession(rowKey, row).digest;
}

/**
 * Deduplicates writes (rule 13). It keeps the results of each client's recent writes, so that a retry gets the first
 * result and has no second effect.
 *
 * Results stay in memory until `save` writes them to the table, so most are released before they are ever stored.
 */
export class ClientSessions {
  readonly #table: Table;
  readonly #head: SessionsHead;
  /** Most partitions have one client, so a map is made only for a second. */
  #only: Session | undefined;
  #several: Map<string, Session> | undefined;
  #bytes = 0;
  #digest = 0;

  /** Loads the sessions. Throws `DamageError` if one is missing, since that client's retry would be applied twice. */
  constructor(table: Table, head: SessionsHead) {
    this.#table = table;
    this.#head = head;
    const rows = head.slot === 0 ? [] : table.scan(sessionsPrefix, prefixEnd(sessionsPrefix));
    for (const [rowKey, row] of rows) this.#addToTotals(1, this.#insert(readSession(rowKey, row)));
    if (this.digest !== (head.resultsDigest ?? this.digest))
      throw new DamageError("the clients' results do not add up to their digest");
  }

  get digest(): number {
    return this.#digest >>> 0;
  }

  /**
   * Returns the result of the command's first execution, or undefined if the command is new. Refuses the command if its
   * result may have been dropped, or if its stamp is too far ahead.
   */
  lookUp(command: ClientCommand, timeMs: number): Outcome | Refusal | undefined {
    const session = this.#find(command.client);
    const first = session?.get(command.sequence);
    if (first) return first;
    const { stampFloor } = this.#head;
    const forgotten = command.stamp <= stampFloor || command.sequence < (session?.released ?? 0);
    return forgotten || command.stamp > timeMs + stampLeadMsMax ? { type: "badStamp", stampFloor } : undefined;
  }

  /** Gives a write a result before it has come, unless it has one or may have had one. It then never takes effect. */
  preempt(write: Omit<WriteIdentity, "released">, outcome: Outcome): void {
    if (write.stamp <= this.#head.stampFloor || this.#find(write.client)?.get(write.sequence)) return;
    this.record({ ...write, released: 0 }, outcome);
  }

  record(command: WriteIdentity, outcome: Outcome): void {
    let session = this.#find(command.client);
    if (session) this.#addToTotals(-1, session);
    else session = this.#insert(new Session(command.client));
    session.release(command.released);
    session.add(command.sequence, outcome);
    session.stamp = Math.max(session.stamp, command.stamp);
    session.isSaved = false;
    this.#addToTotals(1, session);
  }

  /** Evicts the sessions that have been idle longest, a quarter of the limit at a time, so that sorting is rare. */
  shrinkTo(clientsMax: number): void {
    if (this.#count <= clientsMax && this.#bytes <= bytesMax) return;
    const byAge = [...this.#all].sort((a, b) => a.stamp - b.stamp || (a.client < b.client ? -1 : 1));
    for (const session of byAge) {
      if (this.#count <= 0.75 * clientsMax && this.#bytes <= 0.75 * bytesMax) return;
      this.#evict(session);
    }
  }

  expire(timeMs: number): void {
    for (const session of this.#all) if (session.stamp < timeMs - sessionAgeMsMax) this.#evict(session);
  }

  save(): void {
    for (const session of this.#all) {
      if (!session.isSaved) this.#table.put(sessionsPrefix + session.client, session.toRow(this.#head.version));
      session.isSaved = true;
    }
  }

  get #count(): number {
    return this.#several?.size ?? (this.#only ? 1 : 0);
  }

  get #all(): Iterable<Session> {
    return this.#several?.values() ?? (this.#only ? [this.#only] : []);
  }

  #find(client: string): Session | undefined {
    return this.#only?.client === client ? this.#only : this.#several?.get(client);
  }

  #insert(session: Session): Session {
    if (this.#only) this.#several = new Map<string, Session>().set(this.#only.client, this.#only);
    this.#several?.set(session.client, session);
    this.#only = this.#several ? undefined : session;
    return session;
  }

  #evict(session: Session): void {
    this.#head.stampFloor = Math.max(this.#head.stampFloor, session.stamp);
    this.#addToTotals(-1, session);
    this.#several?.delete(session.client);
    this.#only = undefined;
    this.#table.remove(sessionsPrefix + session.client);
  }

  #addToTotals(sign: 1 | -1, session: Session): void {
    this.#bytes += sign * session.bytes;
    this.#digest = (this.#digest + sign * session.digest) | 0;
  }
}
