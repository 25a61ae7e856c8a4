import type { PartitionOptions } from "../sdk/types.js";
import { Calls } from "./calls.js";
import { Connection } from "./connection.js";
import { settingsOf } from "./options.js";
import { Partition } from "./partition.js";
import type { ConnectOptions } from "./types.js";

/** A connection to a cluster, from `connect`. It serves any number of partitions and calls, so a page needs only one. */
export class Client implements AsyncDisposable {
  readonly #calls: Calls;

  /** Use `connect`. */
  constructor(calls: Calls) {
    this.#calls = calls;
  }

  /** The node that the client uses, or has used last. */
  get node(): string {
    return this.#calls.connection.link?.node ?? "";
  }

  /** That node's zone. Partitions that the client creates start there, and partitions that follow it move there. */
  get zone(): string {
    return this.#calls.connection.link?.zone ?? "";
  }

  /** Whether its WebSocket is open now. If it is not, the next call opens one, and so does any open watch. */
  get connected(): boolean {
    return this.#calls.connection.link?.error === undefined;
  }

  /** Returns a handle on the partition, which need not exist. This does no I/O. */
  partition(name: string, options: PartitionOptions = {}): Partition {
    return new Partition(this.#calls, name, options);
  }

  /** Closes the connection. Open calls fail with `CLOSED`, or with `OUTCOME_UNKNOWN` if they are writes that were sent. */
  close(): Promise<void> {
    this.#calls.connection.close();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Connects to the nearest of the nodes, and resolves once it has accepted the token. */
export async function connect(options: ConnectOptions): Promise<Client> {
  const calls = new Calls(new Connection(settingsOf(options)));
  try {
    await calls.connect({ signal: options.signal });
  } catch (error) {
    calls.connection.close();
    throw error;
  }
  return new Client(calls);
}
