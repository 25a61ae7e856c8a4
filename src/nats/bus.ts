import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { DeniedError, DPaxosError, UnavailableError } from "../base/errors.js";
import type { Bus } from "../base/environment.js";
import type { Access } from "../security/access.js";
import type { CertificateEnd } from "../wire/certificate-ends.js";
import { bytesReadBy, certificateEndsOf, dialAny, type DialOptions, type NatsConnection } from "./dial.js";

export interface NatsOptions extends DialOptions {
  servers: string[];
  /** Reads the credentials and the CA again, before each try to reconnect. If it throws, the last ones are used. */
  reloadAccess?: () => Access;
  /**
   * Called with whatever a subscriber throws. In the library, such an error would leave the connection open but unread.
   */
  onError(error: unknown): void;
  /** Called with each subject on which the server has denied this user to publish or subscribe. */
  onDenied(subject: string): void;
  /** Called with the cause when the connection is lost or a reconnection fails, and with undefined when it is back. */
  onChange?(problem: DPaxosError | undefined): void;
}

interface Subscription {
  subject: string;
  receive: (subject: string, payload: Uint8Array) => void;
  queue: string | undefined;
}

const drainMsMax = 500;
const redialMsMax = 5000;
/** The interval between liveness checks. It is shorter if there are several servers, since the bus can then switch. */
const checkMs = { several: 500, single: 2000 };
/** The connection is closed after this many checks without a sign of the server. */
const silentChecksMax = 4;
/** A ping queues behind what was published before it, so the server gets one more check for each this many bytes. */
const bytesPerCheck = 1024 * 1024;
const extraChecksMax = 12;
/** More bytes than this between two checks are part of a message, and not just the server's pings. */
const pingBytesMax = 256;

/**
 * A `Bus` on core NATS, which may lose messages. When its server dies or hangs, it connects to another on the list and
 * keeps trying for ever. What is published meanwhile is dropped.
 */
export class NatsBus implements Bus {
  payloadBytesMax = 1024 * 1024;
  /** Why there is no connection, while there is none. */
  problem: DPaxosError | undefined;
  readonly #options: NatsOptions;
  readonly #subscriptions: Subscription[] = [];
  readonly #closing = new AbortController();
  #connection: NatsConnection | undefined;
  #reloadedAccess: Access | undefined;
  #hasHeard = false;
  #bytesPublished = 0;

  private constructor(options: NatsOptions) {
    this.#options = options;
  }

  static async connect(options: NatsOptions): Promise<NatsBus> {
    const bus = new NatsBus(options);
    bus.#useConnection(await dialAny(shuffled(options.servers), options));
    return bus;
  }

  get connected(): boolean {
    return this.#connection !== undefined;
  }

  /** When the certificates end that the server showed as this bus connected. */
  get certificateEnds(): CertificateEnd[] {
    return this.#connection ? certificateEndsOf(this.#connection) : [];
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

  /** Closes the connection, after a short wait for published messages to be flushed. */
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

  #useConnection(connection: NatsConnection): void {
    this.#connection = connection;
    this.payloadBytesMax = connection.info?.max_payload ?? this.payloadBytesMax;
    for (const subscription of this.#subscriptions) this.#listen(connection, subscription);
    void this.#reportDenials(connection);
    const watchdog = this.#startWatchdog(connection);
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
        this.#hasHeard = true;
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

  /**
   * Closes the connection if the server stays silent. It counts checks and not time, so that a pause of this process is
   * not blamed on the server.
   */
  #startWatchdog(connection: NatsConnection): NodeJS.Timeout {
    let silentChecks = 0;
    let extraChecks = 0;
    let bytesRead = bytesReadBy(connection);
    const check = (): void => {
      // On a slow link one message can take many checks to arrive.
      const isArriving = !this.#hasHeard && bytesReadBy(connection) - bytesRead > pingBytesMax;
      bytesRead = bytesReadBy(connection);
      if (this.#hasHeard || isArriving) silentChecks = 0;
      else silentChecks++;
      // The server's own pings would queue behind that message and time out. It sends none while this client pings it.
      if (isArriving) connection.flush().catch(() => undefined);
      this.#hasHeard = false;
      if (silentChecks <= 1) extraChecks = Math.min(extraChecksMax, extraChecks + this.#bytesPublished / bytesPerCheck);
      this.#bytesPublished = 0;
      if (silentChecks === 0) extraChecks /= 2;
      else if (silentChecks >= silentChecksMax + Math.floor(extraChecks)) void connection.close();
      else if (silentChecks === 1) {
        connection.flush().then(
          () => (this.#hasHeard = true),
          () => undefined,
        );
      }
    };
    return setInterval(check, this.#options.servers.length > 1 ? checkMs.several : checkMs.single);
  }

  async #reconnect(lostServer: string): Promise<void> {
    const { signal } = this.#closing;
    const { servers: all } = this.#options;
    this.#setProblem(new UnavailableError(`the connection to the NATS server at ${lostServer} has ended`));
    while (!signal.aborted) {
      // A short wait keeps a server that drops every connection from being dialled in a tight loop.
      const waitMs = this.problem instanceof DeniedError ? 1000 : 10 + randomInt(100);
      try {
        await sleep(waitMs, undefined, { signal });
        const servers = shuffled(all).sort((a, b) => Number(a.endsWith(lostServer)) - Number(b.endsWith(lostServer)));
        const options = { ...this.#options, ...this.#currentAccess(), timeoutMs: redialMsMax };
        const connection = await dialAny(servers, options, signal);
        if (this.#closing.signal.aborted) {
          await connection.close();
          return;
        }
        this.#useConnection(connection);
        this.#setProblem(undefined);
        return;
      } catch (error) {
        if (error instanceof DPaxosError) this.#setProblem(error);
      }
    }
  }

  #currentAccess(): Access | undefined {
    try {
      this.#reloadedAccess = this.#options.reloadAccess?.();
    } catch (error) {
      // A file may be in the middle of being replaced.
      if (!(error instanceof DPaxosError)) throw error;
    }
    return this.#reloadedAccess;
  }

  #setProblem(problem: DPaxosError | undefined): void {
    if (this.#closing.signal.aborted) return;
    this.problem = problem;
    this.#options.onChange?.(problem);
  }
}

/** Returns the servers in random order, to spread a zone's connections over them. */
function shuffled(servers: string[]): string[] {
  const order: string[] = [];
  for (const server of servers) order.splice(randomInt(order.length + 1), 0, server);
  return order;
}
