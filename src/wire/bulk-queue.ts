/**
 * Paces large messages (rule 23). A link is one ordered stream, so whatever is published on it delays all that follows.
 * Large messages therefore wait here, and leave in small fragments, only as fast as the link carries them. A probe
 * follows every few fragments. Its answer shows that everything before it has crossed, and measures the link.
 */
import type { Clock } from "../base/environment.js";
import { SendWindow } from "./send-window.js";

const queuedBytesMax = 64 * 1024 * 1024;
const flowBytesMax = 24 * 1024 * 1024;
/** Added to each message's size, so that the number of small messages is bounded too. */
const messageOverheadBytes = 512;
/** Bounds the flows that are interleaved, since the receiver holds a partly reassembled message for each. */
const activeFlowsMax = 64;
const probeAgainMs = 250;
/** A link that has answered no probe for this long is taken to be cut, and what waits for it is dropped. */
const stallMs = 10_000;
const idleMs = 1000;

export interface BulkMessage {
  /** The messages of one flow leave in order. Flows take turns, a fragment each. */
  flow: string;
  frames: Uint8Array[];
  /** The nodes to which a probe that follows this message should go. */
  receivers: string[];
  publish(frame: Uint8Array): void;
  /** Returns false once the message has no receiver left, and the queue then drops it. */
  isWanted?(): boolean;
  /** Called when the last fragment is published, or the message is dropped. */
  dequeued?(): void;
  /** Called when the message has arrived, or is lost. */
  ended(): void;
}

/** Sends a probe behind all that is published, and returns the number that its answer will have. */
export type SendProbe = (receivers: string[], retries: number) => number;

interface Flow {
  name: string;
  messages: { message: BulkMessage; bytes: number }[];
  /** The next frame of the first message. */
  next: number;
  bytes: number;
}

interface Probe {
  number: number;
  /** How many bytes had been published before it, and how many of those were still on the link. */
  sentBytes: number;
  aheadBytes: number;
  sentAtMs: number;
  isRetry: boolean;
}

/**
 * The queue of one sender's large messages for one link. Like the bus, it may lose a message, and never repeats one.
 */
export class BulkQueue {
  readonly #clock: Clock;
  readonly #sendProbe: SendProbe;
  readonly #window: SendWindow;
  readonly #flows = new Map<string, Flow>();
  readonly #active: Flow[] = [];
  readonly #waiting: Flow[] = [];
  /** The messages that are fully published and not yet confirmed, each with the value of `#sentBytes` at its end. */
  readonly #crossing: { sentBytes: number; message: BulkMessage }[] = [];
  readonly #probes: Probe[] = [];
  #receivers: string[] = [];
  #queuedBytes = 0;
  #sentBytes = 0;
  #probedBytes = 0;
  #crossedBytes = 0;
  #answeredAtMs = -Infinity;
  #retries = 0;
  #stopTimer: (() => void) | undefined;

  constructor(clock: Clock, fragmentBytes: number, sendProbe: SendProbe) {
    this.#clock = clock;
    this.#sendProbe = sendProbe;
    this.#window = new SendWindow(fragmentBytes);
  }

  /** Returns false if there is no room, and the message is dropped. Nothing leaves before `flush`. */
  add(message: BulkMessage): boolean {
    const bytes = message.frames.reduce((sum, { length }) => sum + length, messageOverheadBytes);
    let flow = this.#flows.get(message.flow);
    if (this.#queuedBytes >= queuedBytesMax || (flow?.bytes ?? 0) >= flowBytesMax) {
      message.dequeued?.();
      message.ended();
      return false;
    }
    if (this.#isIdle) this.#resume(message.receivers);
    if (!flow) {
      flow = { name: message.flow, messages: [], next: 0, bytes: 0 };
      this.#flows.set(flow.name, flow);
      this.#waiting.push(flow);
    }
    flow.messages.push({ message, bytes });
    flow.bytes += bytes;
    this.#queuedBytes += bytes;
    return true;
  }

  /** Publishes as much as the window allows. */
  flush(): void {
    while (this.#sentBytes - this.#crossedBytes < this.#window.bytes && this.#flows.size > 0) {
      this.#publishFragment();
      if (this.#sentBytes - this.#probedBytes >= this.#window.bytes / 4) this.#probe(false);
    }
    if (this.#sentBytes > this.#probedBytes) this.#probe(false);
    if (this.#isIdle) this.#cancelTimer();
    else this.#stopTimer ??= this.#clock.after(probeAgainMs, () => this.#checkProgress());
  }

  /** Handles the answer to the probe `number`. */
  handleAnswer(number: number): void {
    const index = this.#probes.findIndex((probe) => probe.number === number);
    const probe = this.#probes.splice(0, index + 1).at(-1);
    if (!probe) return;
    this.#answeredAtMs = this.#clock.monotonicMs();
    this.#retries = 0;
    // Where probes were lost, the data may have been lost too, and the link would seem faster than it is.
    if (index === 0 && !probe.isRetry) this.#window.measure(probe.aheadBytes, this.#answeredAtMs - probe.sentAtMs);
    this.#noteCrossed(probe.sentBytes);
    this.flush();
  }

  /** Drops every queued message, and treats the published ones as lost. */
  clear(): void {
    for (const flow of this.#flows.values()) while (flow.messages.length > 0) this.#dequeue(flow)?.ended();
    this.#active.length = this.#waiting.length = this.#probes.length = this.#retries = 0;
    this.#noteCrossed(this.#sentBytes);
    this.#cancelTimer();
  }

  get #isIdle(): boolean {
    return this.#flows.size === 0 && this.#crossedBytes === this.#sentBytes;
  }

  /** After a pause, a probe goes ahead of the data, to measure the round trip of the empty link. */
  #resume(receivers: string[]): void {
    const now = this.#clock.monotonicMs();
    const pausedMs = now - this.#answeredAtMs;
    this.#answeredAtMs = now;
    if (pausedMs < idleMs) return;
    this.#window.resume(pausedMs);
    this.#receivers = receivers;
    this.#probes.length = 0;
    this.#probe(false);
  }

  #publishFragment(): void {
    const flow = (this.#active.length < activeFlowsMax ? this.#waiting.shift() : undefined) ?? this.#active.shift();
    const message = flow?.messages[0]?.message;
    if (!flow || !message) return;
    const frame = message.isWanted?.() === false ? undefined : message.frames[flow.next++];
    if (frame) {
      message.publish(frame);
      this.#sentBytes += frame.length;
      this.#receivers = message.receivers;
    }
    if (frame && flow.next < message.frames.length) {
      this.#active.push(flow);
      return;
    }
    this.#dequeue(flow);
    if (frame) this.#crossing.push({ sentBytes: this.#sentBytes, message });
    else message.ended();
    if (flow.messages.length > 0) (this.#active.length + 1 < activeFlowsMax ? this.#active : this.#waiting).push(flow);
  }

  #dequeue(flow: Flow): BulkMessage | undefined {
    const { message, bytes = 0 } = flow.messages.shift() ?? {};
    flow.next = 0;
    flow.bytes -= bytes;
    this.#queuedBytes -= bytes;
    if (flow.messages.length === 0) this.#flows.delete(flow.name);
    message?.dequeued?.();
    return message;
  }

  #noteCrossed(sentBytes: number): void {
    this.#crossedBytes = sentBytes;
    while ((this.#crossing[0]?.sentBytes ?? Infinity) <= sentBytes) this.#crossing.shift()?.message.ended();
  }

  #probe(isRetry: boolean): void {
    const sentBytes = (this.#probedBytes = this.#sentBytes);
    const number = this.#sendProbe(this.#receivers, this.#retries);
    const aheadBytes = sentBytes - this.#crossedBytes;
    this.#probes.push({ number, sentBytes, aheadBytes, sentAtMs: this.#clock.monotonicMs(), isRetry });
  }

  /**
   * Repeats the probe after a silence, since it or its answer may be lost. It clears the queue after a long silence.
   */
  #checkProgress(): void {
    this.#stopTimer = undefined;
    const silentMs = this.#clock.monotonicMs() - this.#answeredAtMs;
    // Retries are counted as well as time, so that a pause of this process is not held against the link.
    if (silentMs > stallMs && this.#retries * probeAgainMs > stallMs / 2) this.clear();
    else if (silentMs >= probeAgainMs + (this.#window.rttMs ?? 0)) {
      this.#retries++;
      this.#probe(true);
    }
    this.flush();
  }

  #cancelTimer(): void {
    this.#stopTimer?.();
    this.#stopTimer = undefined;
  }
}
