import { connect, Events, type NatsConnection } from "nats";
import { messageOf, UnavailableError } from "../errors.js";
import type { Bus } from "../runtime/environment.js";

export interface NatsOptions {
  servers: string[];
  /** Shows in the server's monitoring. */
  name: string;
  timeoutMs: number;
  /** Gets what a subscriber throws. Left to the library, that would leave the connection open and deaf. */
  onError(error: unknown): void;
  onChange?(connected: boolean): void;
}

const drainMsMax = 500;

/** A server's URL without the password or token that it may hold. */
function shown(server: string): string {
  return server.replace(/(^|\/\/)[^/]*@/, "$1");
}

/** Core NATS as a lossy bus. It reconnects for ever, and drops what is published meanwhile. */
export class NatsBus implements Bus {
  connected = true;
  readonly #connection: NatsConnection;
  readonly #options: NatsOptions;
  #payloadBytesMax = 1024 * 1024;

  private constructor(connection: NatsConnection, options: NatsOptions) {
    this.#connection = connection;
    this.#options = options;
    this.#payloadBytesMax = connection.info?.max_payload ?? this.#payloadBytesMax;
    void this.#watch();
  }

  static async connect(options: NatsOptions): Promise<NatsBus> {
    try {
      const connection = await connect({
        servers: options.servers,
        name: options.name,
        timeout: Math.max(1, options.timeoutMs / options.servers.length),
        maxReconnectAttempts: -1,
        reconnectTimeWait: 100,
        reconnectJitter: 100,
        pingInterval: 2000,
        maxPingOut: 3,
        noAsyncTraces: true,
      });
      return new NatsBus(connection, options);
    } catch (error) {
      const cause = messageOf(error).toLowerCase().replaceAll("_", " ");
      const servers = options.servers.map(shown).join(", ");
      throw new UnavailableError(`cannot reach a NATS server at ${servers}: ${cause}`, { cause: error });
    }
  }

  get payloadBytesMax(): number {
    return this.#payloadBytesMax;
  }

  publish(subject: string, payload: Uint8Array): void {
    // A reconnection can end at a server with a lower limit than the frame was made for.
    const fits = payload.length <= (this.#connection.info?.max_payload ?? 0);
    if (this.connected && fits && !this.#connection.isClosed()) this.#connection.publish(subject, payload);
  }

  subscribe(subject: string, receive: (subject: string, payload: Uint8Array) => void, queue?: string): void {
    this.#connection.subscribe(subject, {
      queue,
      callback: (error, message) => {
        try {
          if (error) throw error;
          receive(message.subject, message.data);
        } catch (thrown) {
          this.#options.onError(thrown);
        }
      },
    });
  }

  /** Gives what was published a moment to leave. */
  async close(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => (timer = setTimeout(resolve, drainMsMax)));
    if (this.connected) await Promise.race([this.#connection.flush().catch(() => undefined), late]);
    clearTimeout(timer);
    await this.#connection.close();
  }

  async #watch(): Promise<void> {
    for await (const { type } of this.#connection.status()) {
      if (type !== Events.Disconnect && type !== Events.Reconnect) continue;
      this.connected = type === Events.Reconnect;
      this.#payloadBytesMax = this.#connection.info?.max_payload ?? this.#payloadBytesMax;
      this.#options.onChange?.(this.connected);
    }
  }
}
