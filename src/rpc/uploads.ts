import type { Clock } from "../base/environment.js";
import { BulkQueue } from "../wire/bulk-queue.js";
import type { Request } from "../wire/requests.js";
import { fragmentBytes, largeCallBytes } from "../wire/sizes.js";

export type NumberedRequest = [number, Request];

/** Requests that follow one another share a message, up to about this size. */
const messageBytesMax = 64 * 1024;

/** The largest request that goes to another zone unpaced. It is low, since heartbeats and commits share that link. */
const farBytesMax = 2048;

export interface UploadTarget {
  isFar(node: string): boolean;
  framesOf(requests: NumberedRequest[]): Uint8Array[];
  publish(subject: string, frame: Uint8Array): void;
  /** Pings the node at once, and returns the ping's number. */
  ping(node: string): number;
}

interface Batch {
  node: string;
  subject: string;
  flow: string;
  requests: NumberedRequest[];
  bytes: number;
}

/**
 * Paces a client's large requests, so that they delay neither its other calls nor the other users of a slow link (rule
 * 23). It measures the link with pings, which nodes of every version answer.
 */
export class Uploads {
  readonly #clock: Clock;
  readonly #target: UploadTarget;
  readonly #queues = new Map<string, BulkQueue>();
  /** For each flow (one node and one partition), the number of batches that are not yet fully published. */
  readonly #queued = new Map<string, number>();
  /** The numbers of the requests that are queued or still crossing the link. */
  readonly #inFlight = new Set<number>();
  readonly #batches: Batch[] = [];

  constructor(clock: Clock, target: UploadTarget) {
    this.#clock = clock;
    this.#target = target;
  }

  has(number: number): boolean {
    return this.#inFlight.has(number);
  }

  /** Whether the request is large, or is a write that would otherwise overtake a large one to the same partition. */
  shouldPace(node: string, request: Request, bytes: number): boolean {
    if (bytes > largeCallBytes || (bytes > farBytesMax && this.#target.isFar(node))) return true;
    return this.#queued.size > 0 && request.type === "write" && this.#queued.has(flowOf(node, request));
  }

  /** Queues a request. Sending starts at the next `flush`. */
  add(node: string, subject: string, numbered: NumberedRequest, bytes: number): void {
    const flow = flowOf(node, numbered[1]);
    const last = this.#batches.at(-1);
    this.#inFlight.add(numbered[0]);
    if (last?.flow === flow && last.subject === subject && last.bytes < messageBytesMax) {
      last.requests.push(numbered);
      last.bytes += bytes;
      return;
    }
    this.#batches.push({ node, subject, flow, requests: [numbered], bytes });
    this.#addQueued(flow, 1);
  }

  flush(): void {
    if (this.#batches.length === 0) return;
    for (const { node, subject, flow, requests } of this.#batches.splice(0)) {
      this.#queueFor(node).add({
        flow,
        frames: this.#target.framesOf(requests),
        receivers: [node],
        publish: (frame) => this.#target.publish(subject, frame),
        dequeued: () => this.#addQueued(flow, -1),
        ended: () => requests.forEach(([number]) => this.#inFlight.delete(number)),
      });
    }
    for (const queue of this.#queues.values()) queue.flush();
  }

  handlePong(node: string, number: number): void {
    this.#queues.get(node)?.handleAnswer(number);
  }

  /** Drops what waits for the node. */
  cancel(node: string): void {
    this.flush();
    this.#queues.get(node)?.clear();
    this.#queues.delete(node);
  }

  #queueFor(node: string): BulkQueue {
    const queue = this.#queues.get(node) ?? new BulkQueue(this.#clock, fragmentBytes, () => this.#target.ping(node));
    this.#queues.set(node, queue);
    return queue;
  }

  #addQueued(flow: string, change: number): void {
    const count = (this.#queued.get(flow) ?? 0) + change;
    if (count > 0) this.#queued.set(flow, count);
    else this.#queued.delete(flow);
  }
}

function flowOf(node: string, request: Request): string {
  return `${node} ${"partition" in request ? request.partition : ""}`;
}
