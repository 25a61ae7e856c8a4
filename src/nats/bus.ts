import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { DeniedError, DPaxosError, UnavailableError } from "../base/errors.js";
import type { Bus } from "../base/environment.js";
import { bytesReadBy, dialAny, type DialOptions, type NatsConnection } from "./dial.js";

export interface NatsOptions extends DialOptions {
  servers: string[];
  /** Gets what a subscriber throws. Left to the library, that would leave the connection open and deaf. */
  onError(error: unknown): void;
  /** Gets each subject that the server has kept this user from publishing or listening on. */
  onDenied(subject: string): void;
  /** Gets the cause when the connection is lost and whenever it cannot be made again, and undefined when it is back. */
  onChange?(problem: DPaxosError | undefined): void;
}

interface Subscription {
  subject: string;
  receive: (subject: string, payload: Uint8Array) => void;
  queue: string | undefined;
}

const drainMsMax = 500;
const redialMsMax = 5000;
/** A silent server is pinged at each check, and given up after a few: soon if there is another to turn to. */
const checkMs = { several: 500, single: 2000 };
const silentChecksMax = 4;
/** A ping waits behind what was published before it, which earns the server a check more for each of these. */
const bytesPerCheck = 1024 * 1024;
const extraChecksMax = 12;
/** More than this between two checks is a part of a message, and not just the server's pings. */
const pingBytesMax = 256;

/**
 * Core NATS as a lossy bus. When its server dies or hangs it moves to another of the list, tries for ever, and drops
 * what is published meanwhile.
 */
export class NatsBus implements Bus {
  payloadBytesMax = 1024 * 1024;
  /** Why there is no connection, while there is none. */
  problem: DPaxosError | undefined;
  readonly #options: NatsOptions;
  readonly #subscriptions: Subscription[] = [];
  readonly #closing = new AbortController();
  #connection: NatsConnection | undefined;
  #heard = false;
  #bytesPublished = 0;

  private constructor(options: NatsOptions) {
    this.#options = options;
  }

  static async connect(options: NatsOptions): Promise<NatsBus> {
    const bus = new NatsBus(options);
    bus.#adopt(await dialAny(shuffled(options.servers), options));
    return bus;
  }

  get connected(): boolean {
    return this.#connection !== undefined;
  }

  get bytesReceived(): number {
    return this.#connection ? bytesReadBy(this.#connection) : 0;
  }

  publish(subject: string, payload: Uint8Array): void {
    // A reconnection can end at a server with a lower limit than the frame was made for.
    if (!this.#connection || payload.length > this.payloadBytesMax || this.#connection.isClosed()) return;
    this.#bytesPublished += payload.length;
    this.#connection.publish(subject, payload);
  }

  subscribe(subject: string, receive: Subscription["receive"], queue?: string): void {
    const subscription = { subject, receive, queue };
    this.#subscriptions.push(subscription);
    if (this.#connection?.isClosed() === false) this.#listen(this.#connection, subscription);
  }

  /** Gives what was published a moment to leave. */
  async close(): Promise<void> {
    this.#closing.abort();
    const connection = this.#connection;
    if (!connection) return;
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => (timer = setTimeout(resolve, drainMsMax)));
    await Promise.race([connection.flush().catch(() => undefined), late]);
    clearTimeout(timer);
    await connection.close();
  }

  #adopt(connection: NatsConnection): void {
    this.#connection = connection;
    this.payloadBytesMax = connection.info?.max_payload ?? this.payloadBytesMax;
    for (const subscription of this.#subscriptions) this.#listen(connection, subscription);
    void this.#reportDenials(connection);
    const watchdog = this.#watch(connection);
    void connection.closed().then(() => {
      clearInterval(watchdog);
      this.#connection = undefined;
      if (!this.#closing.signal.aborted) void this.#reconnect(connection.getServer());
    });
  }

  #listen(connection: NatsConnection, { subject, receive, queue }: Subscription): void {
    connection.subscribe(subject, {
      queue,
      callback: (error, message) => {
        // The library reports a refused subscription as a status too.
        if (error?.isPermissionError()) return;
        this.#heard = true;
        try {
          if (error) throw error;
          receive(message.subject, message.data);
        } catch (thrown) {
          this.#options.onError(thrown);
        }
      },
    });
  }

  async #reportDenials(connection: NatsConnection): Promise<void> {
    for await (const { permissionContext } of connection.status()) {
      if (permissionContext) this.#options.onDenied(permissionContext.subject);
    }
  }

  /** It counts checks and not time, so that a pause of this process is not held against the server. */
  #watch(connection: NatsConnection): NodeJS.Timeout {
    let silentChecks = 0;
    let extraChecks = 0;
    let bytesRead = bytesReadBy(connection);
    const check = (): void => {
      // On a slow link one message can take many checks to arrive.
      const isArriving = !this.#heard && bytesReadBy(connection) - bytesRead > pingBytesMax;
      bytesRead = bytesReadBy(connection);
      if (this.#heard || isArriving) silentChecks = 0;
      else silentChecks++;
      // The server's pings wait behind that message. It sends none while it gets this client's.
      if (isArriving) connection.flush().catch(() => undefined);
      this.#heard = false;
      if (silentChecks <= 1) extraChecks = Math.min(extraChecksMax, extraChecks + this.#bytesPublished / bytesPerCheck);
      this.#bytesPublished = 0;
      if (silentChecks === 0) extraChecks /= 2;
      else if (silentChecks >= silentChecksMax + Math.floor(extraChecks)) void connection.close();
      else if (silentChecks === 1) {
        connection.flush().then(
          () => (this.#heard = true),
          () => undefined,
        );
      }
    };
    return setInterval(check, this.#options.servers.length > 1 ? checkMs.several : checkMs.single);
  }

  async #reconnect(lost: string): Promise<void> {
    const { signal } = this.#closing;
    const options = { ...this.#options, timeoutMs: redialMsMax };
    this.#report(new UnavailableError(`the connection to the NATS server at ${lost} has ended`));
    while (!signal.aborted) {
      // A short wait keeps a server that drops every connection from being dialled in a tight loop.
      const waitMs = this.problem instanceof DeniedError ? 1000 : 10 + randomInt(100);
      try {
        await sleep(waitMs, undefined, { signal });
        const servers = shuffled(options.servers).sort((a, b) => Number(a.endsWith(lost)) - Number(b.endsWith(lost)));
        const connection = await dialAny(servers, options, signal);
        if (this.#closing.signal.aborted) {
          await connection.close();
          return;
        }
        this.#adopt(connection);
        this.#report(undefined);
        return;
      } catch (error) {
        if (error instanceof DPaxosError) this.#report(error);
      }
    }
  }

  #report(problem: DPaxosError | undefined): void {
    if (this.#closing.signal.aborted) return;
    this.problem = problem;
    this.#options.onChange?.(problem);
  }
}

/** Spreads a zone's connections over its servers. */
function shuffled(servers: string[]): string[] {
  const order: string[] = [];
  for (const server of servers) order.splice(randomInt(order.length + 1), 0, server);
  return order;
}
