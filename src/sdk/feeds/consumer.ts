import { InvalidArgumentError, type DPaxosError } from "../../base/errors.js";
import { forEachConcurrently, wait, type Task } from "../../base/task.js";
import type { ClusterConnection, RpcClient } from "../../rpc/rpc-client.js";
import type { WireBatch } from "../../wire/feeds.js";
import { NodeLink, type LinkOwner } from "./node-link.js";

export interface ConsumerOptions {
  /** The feed's id, and a random name for this consumer. */
  feed: number;
  consumer: string;
  leaseMs: number;
  /** The zones whose nodes it asks, or undefined for all. */
  zones: string[] | undefined;
}

/** A batch that is leased to this consumer. */
export interface Delivery {
  batch: WireBatch;
  acknowledge: () => void;
}

/**
 * Takes a feed's batches from the nodes, and hands them out in the order of their arrival. It asks nodes and not partitions,
 * so an idle partition costs nothing. It has no promises, so the simulator runs it too.
 */
export class FeedConsumer implements LinkOwner {
  readonly rpc: RpcClient;
  readonly request: LinkOwner["request"];
  readonly #connection: ClusterConnection;
  readonly #zones: string[] | undefined;
  readonly #links = new Map<string, NodeLink>();
  #topology: ClusterConnection["topology"] | undefined;
  /** It holds at most one answer of each node. */
  readonly #buffer: { link: NodeLink; batch: WireBatch; atMs: number }[] = [];
  #error: DPaxosError | undefined;
  #wake: (() => void) | undefined;

  constructor(connection: ClusterConnection, { feed, consumer, leaseMs, zones }: ConsumerOptions) {
    this.rpc = connection.rpc;
    this.request = { type: "takeFeed", feed, consumer, leaseMs };
    this.#connection = connection;
    this.#zones = zones;
  }

  /** The next batch, if one has arrived. Throws if a node has refused the consumer. */
  poll(): Delivery | undefined {
    if (this.#error) throw this.#error;
    for (let next = this.#buffer.shift(); next; next = this.#buffer.shift()) {
      const { link, batch, atMs } = next;
      // The caller gets at least half of each lease.
      const isFresh = this.rpc.clock.monotonicMs() - atMs < this.request.leaseMs / 2;
      if (!isFresh) link.release(batch[0][0]);
      // A node with a steady supply must not keep the consumer from asking the others.
      if (--link.buffered === 0 && this.#buffer.length > 0) this.#takeMore();
      if (isFresh) return { batch, acknowledge: () => link.acknowledge(batch[0]) };
    }
    return undefined;
  }

  *next(): Task<Delivery> {
    for (;;) {
      const delivery = this.poll();
      if (delivery) return delivery;
      yield* wait<undefined>((done) => {
        this.#wake = () => done(undefined);
        this.#takeMore();
        return () => (this.#wake = undefined);
      });
    }
  }

  /** Sends the last acknowledgements, and gives back the batches that have none. */
  *close(): Task<void> {
    const links = [...this.#links.values()];
    this.#buffer.length = 0;
    if (links.length === 0) return;
    yield* forEachConcurrently(links, links.length, (link) =>
      wait<undefined>((done) => {
        link.close(() => done(undefined));
        return undefined;
      }),
    );
  }

  handleBatches(link: NodeLink, batches: WireBatch[]): void {
    const atMs = this.rpc.clock.monotonicMs();
    link.buffered += batches.length;
    for (const batch of batches) this.#buffer.push({ link, batch, atMs });
    this.#wakeUp();
  }

  handleRefusal(error: DPaxosError): void {
    this.#error ??= error;
    this.#wakeUp();
  }

  #takeMore(): void {
    this.#followMembers();
    for (const link of this.#links.values()) link.take();
  }

  #wakeUp(): void {
    const wake = this.#wake;
    this.#wake = undefined;
    wake?.();
  }

  #followMembers(): void {
    const { topology } = this.#connection;
    if (topology === this.#topology) return;
    this.#topology = topology;
    const nodes = topology.nodes.filter((node) => this.#zones?.includes(topology.zoneOf(node)) ?? true);
    if (nodes.length === 0) this.handleRefusal(new InvalidArgumentError("the consumer's zones have no nodes"));
    for (const node of nodes) if (!this.#links.has(node)) this.#links.set(node, new NodeLink(node, this));
    for (const [node, link] of this.#links) {
      if (nodes.includes(node)) continue;
      this.#links.delete(node);
      link.close(() => undefined);
    }
  }
}
