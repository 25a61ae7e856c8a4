import type { Clock } from "../base/environment.js";
import { BulkQueue } from "../wire/bulk-queue.js";
import type { Request } from "../wire/requests.js";
import { fragmentBytes, largeCallBytes } from "../wire/sizes.js";

export type Numbered = [number, Request];

/** Requests that follow one another share a message, up to about this size. */
const messageBytesMax = 64 * 1024;

/** A link between zones is shared with heartbeats and commits, so less may go there without pacing. */
const farBytesMax = 2048;

export interface UploadTarget {
  isFar(node: string): boolean;
  framesOf(requests: Numbered[]): Uint8Array[];
  publish(subject: string, frame: Uint8Array): void;
  /** Pings the node at once, and returns the ping's number. */
  ping(node: string): number;
}

interface Batch {
  node: string;
  subject: string;
  flow: string;
  requests: Numbered[];
  bytes: number;
}

/**
 * Rule 23: paces a client's large requests, so that they delay neither its other calls nor the other users of a slow
 * link. Pings serve as probes, which nodes of every version answer.
 */
export class Uploads {
  readonly #clock: Clock;
  readonly #target: UploadTarget;
  readonly #queues = new Map<string, BulkQueue>();
  /** By flow, how many batches are not yet published whole. */
  readonly #queued = new Map<string, number>();
  /** The numbers of the requests that are on their way. */
  readonly #open = new Set<number>();
  readonly #batches: Batch[] = [];

  constructor(clock: Clock, target: UploadTarget) {
    this.#clock = clock;
    this.#target = target;
  }

  has(number: number): boolean {
    return this.#open.has(number);
  }

  /** Whether the request is large, or is a write that would pass a large one to the same partition. */
  wants(node: string, request: Request, bytes: number): boolean {
    if (bytes > largeCallBytes || (bytes > farBytesMax && this.#target.isFar(node))) return true;
    return this.#queued.size > 0 && request.type === "write" && this.#queued.has(flowOf(node, request));
  }

  /** It leaves after the next `flush`. */
  add(node: string, subject: string, numbered: Numbered, bytes: number): void {
    const flow = flowOf(node, numbered[1]);
    const last = this.#batches.at(-1);
    this.#open.add(numbered[0]);
    if (last?.flow === flow && last.subject === subject && last.bytes < messageBytesMax) {
      last.requests.push(numbered);
      last.bytes += bytes;
      return;
    }
    this.#batches.push({ node, subject, flow, requests: [numbered], bytes });
    this.#count(flow, 1);
  }

  flush(): void {
    if (this.#batches.length === 0) return;
    for (const { node, subject, flow, requests } of this.#batches.splice(0)) {
      this.#queueFor(node).add({
        flow,
        frames: this.#target.framesOf(requests),
        receivers: [node],
        publish: (frame) => this.#target.publish(subject, frame),
        dequeued: () => this.#count(flow, -1),
        ended: () => requests.forEach(([number]) => this.#open.delete(number)),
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

  #count(flow: string, change: number): void {
    const count = (this.#queued.get(flow) ?? 0) + change;
    if (count > 0) this.#queued.set(flow, count);
    else this.#queued.delete(flow);
  }
}

function flowOf(node: string, request: Request): string {
  return `${node} ${"partition" in request ? request.partition : ""}`;
}
