import { InvalidArgumentError, LimitExceededError, messageOf, UnavailableError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { dialAny, type DialOptions, type NatsConnection } from "./dial.js";

/** JetStream's code for a stream that does not exist. */
const streamNotFound = 10_059;
/** Room for a message's headers within the server's `max_payload`. */
const headerBytes = 128;

function codeOf(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}

/** Publishes on one subject of NATS JetStream. It does not reconnect: a failure ends its user, which can start again. */
export class JetStream {
  readonly #connection: NatsConnection;
  readonly #client: ReturnType<NatsConnection["jetstream"]>;
  readonly #subject: string;

  private constructor(connection: NatsConnection, subject: string, timeoutMs: number) {
    this.#connection = connection;
    this.#client = connection.jetstream({ timeout: timeoutMs });
    this.#subject = subject;
  }

  static async connect(servers: string[], options: DialOptions, subject: string): Promise<JetStream> {
    return new JetStream(await dialAny(servers, options), subject, options.timeoutMs);
  }

  /** Creates a stream with the server's defaults for the subject, unless one of that name exists. */
  async ensureStream(name: string): Promise<void> {
    try {
      const { streams } = await this.#client.jetstreamManager();
      await streams.info(name).catch((error: unknown) => {
        const cause = error instanceof Error && "api_error" in error ? error.api_error : undefined;
        if (!(cause && typeof cause === "object" && "err_code" in cause && cause.err_code === streamNotFound))
          throw error;
        return streams.add({ name, subjects: [this.#subject] });
      });
    } catch (error) {
      const cause = codeOf(error) === "503" ? 'the server has no JetStream; start it with "-js"' : messageOf(error);
      throw new UnavailableError(`cannot create the stream ${quote(name)}: ${cause}`, { cause: error });
    }
  }

  /** Resolves once the stream has the message: with false if it had one with that id already. */
  async publish(id: string, text: string): Promise<boolean> {
    const payload = Buffer.from(text);
    const bytesMax = (this.#connection.info?.max_payload ?? Infinity) - headerBytes;
    if (payload.length > bytesMax) {
      throw new LimitExceededError(
        `a change takes ${payload.length} bytes as JSON, and the NATS server takes ${bytesMax}; raise its max_payload`,
      );
    }
    try {
      return !(await this.#client.publish(this.#subject, payload, { msgID: id })).duplicate;
    } catch (error) {
      if (codeOf(error) === "503")
        throw new InvalidArgumentError(
          `no JetStream stream takes the subject ${this.#subject}; create one, or pass --stream`,
        );
      throw new UnavailableError(`JetStream has not stored a message: ${messageOf(error)}`, { cause: error });
    }
  }

  close(): Promise<void> {
    return this.#connection.close();
  }
}
