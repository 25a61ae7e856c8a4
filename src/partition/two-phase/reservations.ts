import type { ByteString } from "../../base/byte-string.js";
import { Holds } from "../../kv/two-phase/holds.js";
import type { CallOf } from "../../wire/call.js";

const reservationsMax = 64;
/** Users that may only read the partition leave the rest of the table to its writers. */
const readersMax = 16;

interface Reservation {
  client: string;
  /** When its transaction began. The older one goes first. */
  beganAtMs: number;
  endsAtMs: number;
  holds: Holds;
  /** Whether its user may not write the partition. */
  isReaders: boolean;
}

function isOlder(a: Reservation, b: Reservation): boolean {
  return a.beganAtMs < b.beganAtMs || (a.beganAtMs === b.beganAtMs && a.client < b.client);
}

/**
 * Gives a transaction that keeps losing its turn: for a while, other clients' writes to its keys yield. This is only for
 * fairness, as the transaction still checks its reads. So reservations are kept in the leader's memory alone.
 */
export class Reservations {
  /** By client and ticket. */
  readonly #all = new Map<string, Reservation>();

  get isIdle(): boolean {
    return this.#all.size === 0;
  }

  /** Makes a reservation, or ends it if its time is 0. A full table takes no more. */
  set({ client, request }: CallOf<"reserve">, nowMs: number, forMs: number, isReaders: boolean): void {
    const { ticket, beganAtMs, footprint } = request;
    const key = `${client}/${ticket}`;
    this.#all.delete(key);
    if (forMs === 0 || this.#all.size >= (isReaders ? readersMax : reservationsMax)) return;
    const holds = new Holds();
    holds.add(footprint);
    this.#all.set(key, { client, beganAtMs, endsAtMs: nowMs + forMs, holds, isReaders });
  }

  has({ client, request }: CallOf<"reserve">): boolean {
    return this.#all.has(`${client}/${request.ticket}`);
  }

  expire(nowMs: number): void {
    for (const [key, { endsAtMs }] of this.#all) if (endsAtMs <= nowMs) this.#all.delete(key);
  }

  isReservedByReader(keys: ByteString[]): boolean {
    return [...this.#all.values()].some(
      ({ isReaders, holds }) => isReaders && keys.some((key) => holds.blocksWrite(key)),
    );
  }

  dropReaders(): void {
    for (const [key, { isReaders }] of this.#all) if (isReaders) this.#all.delete(key);
  }

  /** Whether the client's write must yield. A client orders its own transactions itself. */
  blocks(client: string, keys: ByteString[]): boolean {
    if (this.#all.size === 0) return false;
    const all = [...this.#all.values()];
    const own = all.filter((each) => each.client === client);
    return all.some(
      (other) =>
        other.client !== client &&
        !own.some((each) => isOlder(each, other)) &&
        keys.some((key) => other.holds.blocksWrite(key)),
    );
  }
}
