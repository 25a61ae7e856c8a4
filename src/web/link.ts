import { asError, DPaxosError, errorOf, UnavailableError } from "../base/errors.js";
import { errorIn, fieldsIn, fieldsJson, listIn, numberIn, textIn, type Fields } from "./json.js";
import type { Settings } from "./options.js";
import { socketHeartbeatMs } from "./protocol.js";
import type { WebSocketLike } from "./types.js";

/** A node is pinged if its heartbeat is overdue, or if a call is open and nothing has arrived for `suspectAfterMs`. */
const overdueMs = socketHeartbeatMs + 5000;
const suspectAfterMs = 1000;

/** The link has closed, so what was sent on it may have been served. */
class LinkLostError extends UnavailableError {}

/** Gets the messages with one id. `bytes` is a message's size. */
interface Listener {
  receive(message: Fields, bytes: number): void;
  lose(error: LinkLostError): void;
}

export interface LinkOwner {
  /** How long a node may leave a ping unanswered. */
  readonly patienceMs: number;
  noteSilence(): void;
  noteState(link: Link): void;
}

/** One WebSocket to one node. It matches answers to their requests, and closes itself if the node falls silent. */
export class Link {
  readonly url: string;
  /** Resolves once the socket is open. Rejects with `error` if it closes first. */
  readonly opened: Promise<void>;
  /** Why the link has closed, if it has. */
  error: DPaxosError | undefined;
  node = "";
  zone = "";
  isCutOff = false;
  rttMs = Infinity;
  /** The cluster's time at which the token ends. */
  tokenEndsAtMs = Infinity;
  readonly #socket: WebSocketLike;
  readonly #owner: LinkOwner;
  readonly #listeners = new Map<number, Listener>();
  readonly #closeListeners: ((error: DPaxosError) => void)[] = [];
  #lastId = 0;
  #openRequests = 0;
  #clockOffsetMs = 0;
  #heardAtMs = performance.now();
  /** Whether the handshake, a hello or a ping is unanswered. */
  #isProbing = true;
  #unsentBytes = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isTimerLong = false;

  constructor(url: string, { WebSocket }: Settings, owner: LinkOwner) {
    const socket = (this.#socket = new WebSocket(url));
    this.url = url;
    this.#owner = owner;
    this.opened = new Promise((resolve, reject) => {
      socket.addEventListener("open", () => resolve());
      this.onClose(reject);
    });
    socket.addEventListener("message", ({ data }) => this.#receive(data));
    for (const type of ["error", "close"] as const) {
      socket.addEventListener(type, ({ message }) => {
        const cause = typeof message === "string" && message !== "" ? ` (${message})` : "";
        this.close(new UnavailableError(`the connection to ${url} has failed${cause}`));
      });
    }
    this.#checkLater();
  }

  /** The cluster's time, by the node's last answer. A device's own wall clock may be far off. */
  get timeMs(): number {
    return Math.floor(performance.now() + this.#clockOffsetMs);
  }

  onClose(listener: (error: DPaxosError) => void): void {
    this.#closeListeners.push(listener);
  }

  /** Sends a message, and passes its answers to `listener` until `forget`. Returns its id. */
  send(fields: string, listener: Listener): number {
    const id = ++this.#lastId;
    if (this.error) listener.lose(new LinkLostError(this.error.message));
    else {
      this.#listeners.set(id, listener);
      this.#socket.send(`{"id":${id},${fields}}`);
    }
    return id;
  }

  /** Ends a watch. */
  forget(id: number): void {
    if (this.#listeners.delete(id) && !this.error) this.#socket.send(JSON.stringify({ id, type: "cancel" }));
  }

  /** Resolves with the answer, which may hold an error. Rejects with `LinkLostError`. */
  request(fields: string): Promise<Fields> {
    if (this.#openRequests++ === 0) this.#heardAtMs = performance.now();
    if (this.#isTimerLong) this.#checkLater();
    return new Promise((resolve, reject) => {
      const receive = (message: Fields): void => {
        this.#listeners.delete(id);
        this.#openRequests--;
        resolve(message);
      };
      const id = this.send(fields, { receive, lose: reject });
    });
  }

  /** Sends a hello or a ping, and takes note of the answer. */
  async probe(fields: Fields = { type: "ping" }): Promise<void> {
    const sentAtMs = (this.#heardAtMs = performance.now());
    this.#isProbing = true;
    const { result, error } = await this.request(fieldsJson(fields));
    this.#isProbing = false;
    if (error) throw errorIn(error);
    this.rttMs = Math.min(this.rttMs, performance.now() - sentAtMs);
    this.#noteState(result);
  }

  close(error: DPaxosError): void {
    if (this.error) return;
    this.error = error;
    clearTimeout(this.#timer);
    if (this.#socket.terminate) this.#socket.terminate();
    else this.#socket.close();
    for (const listener of this.#closeListeners) listener(error);
    for (const listener of this.#listeners.values()) listener.lose(new LinkLostError(error.message));
    this.#listeners.clear();
  }

  #noteState(state: unknown): void {
    const { node, zone, timeMs, tokenEndsAtMs, isCutOff } = fieldsIn(state);
    [this.node, this.zone, this.isCutOff] = [textIn(node), textIn(zone), isCutOff === true];
    this.#clockOffsetMs = numberIn(timeMs) - performance.now();
    this.tokenEndsAtMs = numberIn(tokenEndsAtMs ?? Infinity);
    this.#owner.noteState(this);
  }

  #receive(data: unknown): void {
    this.#heardAtMs = performance.now();
    try {
      const text = textIn(data);
      const message = fieldsIn(JSON.parse(text));
      if (message.id === null) return this.close(errorIn(message.error));
      // These must be passed on in order with the watches' own messages.
      for (const progress of listIn(fieldsIn(message.result ?? {}).revisions ?? [])) {
        const [id, revision] = listIn(progress);
        this.#listeners.get(numberIn(id))?.receive({ revision }, 0);
      }
      if (message.id === undefined) this.#noteState(message.result);
      else this.#listeners.get(numberIn(message.id))?.receive(message, text.length);
    } catch (error) {
      this.close(errorOf("UNAVAILABLE", `${this.url}: ${asError(error).message}`));
    }
  }

  #checkLater(): void {
    clearTimeout(this.#timer);
    this.#isTimerLong = this.#openRequests === 0 && !this.#isProbing;
    const delayMs = this.#isTimerLong ? this.#heardAtMs + overdueMs - performance.now() : suspectAfterMs / 2;
    if (!this.error) this.#timer = setTimeout(() => this.#check(), delayMs);
  }

  #check(): void {
    const [nowMs, unsentBytes] = [performance.now(), this.#socket.bufferedAmount ?? 0];
    // A large message that is still leaving is a sign of life.
    if (unsentBytes < this.#unsentBytes) this.#heardAtMs = nowMs;
    this.#unsentBytes = unsentBytes;
    const silentMs = nowMs - this.#heardAtMs;
    if (!this.#isProbing) {
      const isDue = silentMs >= (this.#openRequests > 0 ? suspectAfterMs : overdueMs);
      if (isDue) this.probe().catch((error: unknown) => error instanceof DPaxosError && this.close(error));
    } else if (silentMs > this.#owner.patienceMs) {
      this.#owner.noteSilence();
      this.close(new UnavailableError(`${this.url} does not answer`));
    }
    this.#checkLater();
  }
}
