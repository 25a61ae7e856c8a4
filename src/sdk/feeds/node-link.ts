import { errorOf, type DPaxosError } from "../../base/errors.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import { feedBatchesMax, feedMarksMax, type FeedMark, type WireBatch } from "../../wire/feeds.js";
import type { Answer, RequestOf } from "../../wire/requests.js";

/** A node holds a request for at most 5 s. */
const takeTimeoutMs = 8000;
const ackTimeoutMs = 1000;
/** An acknowledgement waits this long for others, or for the next request for batches. */
const ackDelayMs = 5;
const retryMs = 250;
/** The consumer takes as many batches from a node as it gets through in this share of a lease, and in at most `aheadMsMax`. */
const leaseShareAhead = 1 / 8;
const aheadMsMax = 1000;

export interface LinkOwner {
  readonly rpc: RpcClient;
  readonly request: Pick<RequestOf<"takeFeed">, "type" | "feed" | "consumer" | "leaseMs">;
  handleBatches(link: NodeLink, batches: WireBatch[]): void;
  handleRefusal(error: DPaxosError): void;
}

/** One consumer's requests to one node: one at a time for batches, and acknowledgements whenever there are some. */
export class NodeLink {
  /** How many of the node's batches the consumer has yet to hand to its caller. */
  buffered = 0;
  readonly #node: string;
  readonly #owner: LinkOwner;
  #acks: FeedMark[] = [];
  /** The partitions whose batches the consumer has dropped. */
  #released: number[] = [];
  /** A request that got no answer. The node may have leased batches for it. */
  #lostSerial: number | undefined;
  #serial = 0;
  #count = 1;
  #last: { count: number; atMs: number } | undefined;
  #isTaking = false;
  #isClosed = false;
  #cancelAcks: (() => void) | undefined;
  #cancelRetry: (() => void) | undefined;

  constructor(node: string, owner: LinkOwner) {
    this.#node = node;
    this.#owner = owner;
  }

  /** Asks for batches, unless some are on their way or have yet to be handed out. */
  take(): void {
    if (this.#isTaking || this.buffered > 0 || this.#isClosed) return;
    const { clock } = this.#owner.rpc;
    this.#isTaking = true;
    this.#adjustCount();
    const release = this.#lostSerial ?? this.#released.splice(0, feedMarksMax);
    this.#send(this.#count, release, (answer) => {
      this.#lostSerial = answer ? undefined : this.#serial;
      const end = (): void => {
        this.#isTaking = false;
        this.#last = { count: answer?.length ?? 0, atMs: clock.monotonicMs() };
        this.#owner.handleBatches(this, answer ?? []);
      };
      if (answer && !this.#isClosed) end();
      else if (!this.#isClosed) this.#cancelRetry = clock.after(retryMs, end);
    });
  }

  acknowledge(mark: FeedMark): void {
    this.#acks.push(mark);
    this.#sendAcksAfter(ackDelayMs);
  }

  release(id: number): void {
    this.#released.push(id);
  }

  /** Sends the last acknowledgements and ends the consumer's leases. `done` is called once the node has them, or is silent. */
  close(done: () => void): void {
    this.#isClosed = true;
    this.#cancelRetry?.();
    this.#cancelAcks?.();
    this.#cancelAcks = undefined;
    this.#send(0, "all", () => done());
  }

  #adjustCount(): void {
    const { rpc, request } = this.#owner;
    if (!this.#last?.count) return;
    const tookMs = rpc.clock.monotonicMs() - this.#last.atMs;
    const fitting = (this.#last.count * Math.min(request.leaseMs * leaseShareAhead, aheadMsMax)) / Math.max(tookMs, 1);
    const most = this.#last.count < this.#count ? this.#count : 4 * this.#count;
    this.#count = Math.max(1, Math.floor(Math.min(fitting, most, feedBatchesMax)));
  }

  #sendAcksAfter(delayMs: number): void {
    this.#cancelAcks ??= this.#owner.rpc.clock.after(delayMs, () => {
      this.#cancelAcks = undefined;
      if (this.#acks.length > 0) this.#send(0, [], () => undefined);
    });
  }

  /** `done` gets undefined if the request has failed. Its acknowledgements are then sent again. */
  #send(count: number, release: RequestOf<"takeFeed">["release"], done: (batches?: WireBatch[]) => void): void {
    const { rpc } = this.#owner;
    const acks = this.#acks.splice(0, feedMarksMax);
    const serial = count > 0 ? ++this.#serial : this.#serial;
    if (this.#acks.length > 0) this.#sendAcksAfter(0);
    const handle = (answer: Answer | undefined): void => {
      if (answer?.type === "feedBatches") return done(answer.batches);
      if (answer?.type === "refused") this.#owner.handleRefusal(errorOf(answer.code, answer.message));
      else if (!this.#isClosed && !rpc.isClosed && acks.length > 0) {
        this.#acks = [...acks, ...this.#acks].slice(-feedMarksMax);
        this.#sendAcksAfter(retryMs);
      }
      done();
    };
    const request = { ...this.#owner.request, serial, count, acks, release };
    rpc.ask(this.#node, request, count > 0 ? takeTimeoutMs : ackTimeoutMs, handle, count > 0 ? 0 : 256);
  }
}
