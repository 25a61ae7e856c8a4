import type { ByteString } from "../../base/byte-string.js";
import { errorOf, type DPaxosError } from "../../base/errors.js";
import type { NodeId } from "../../model/node-id.js";
import type { Answer } from "../../wire/requests.js";
import { dueHoldMs, duePartitionsMax } from "../../wire/topics.js";
import { heldRequestTimeoutMs, type Route } from "../router.js";
import type { ClusterConnection } from "../rpc-client.js";

/** How long a node is left alone after it has not answered, or has turned the request away. */
const retryMs = 250;

export type TopicConnection = Pick<ClusterConnection, "rpc" | "zone" | "topology">;

/** Which partitions' work a consumer wants. */
export interface TopicFilter {
  topic: ByteString;
  /** Only the partitions whose names start with this. */
  prefix?: ByteString | undefined;
  /** Only the nodes of these zones are asked. */
  zones?: string[] | undefined;
}

export function nodesToAsk({ topology }: TopicConnection, { zones }: TopicFilter): NodeId[] {
  return topology.nodes.filter((node) => zones?.includes(topology.zoneOf(node)) ?? true);
}

/**
 * Asks the nodes which partitions have work that is due (rule 21). It has at most one request at each node, and sends
 * one only while its owner wants more names than it has.
 */
export class DuePartitions {
  /** Set once a node has refused the request. */
  error: DPaxosError | undefined;
  readonly #connection: TopicConnection;
  readonly #filter: TopicFilter;
  readonly #onChange: () => void;
  readonly #consumer: number;
  /** The partitions that have been offered and not taken, by name. */
  readonly #offered = new Map<ByteString, Route>();
  /** The nodes that have a request, or are left alone for a moment. Those have the function that ends the wait. */
  readonly #asked = new Map<NodeId, (() => void) | undefined>();
  #isPaused = false;

  /** `onChange` is called when `take` may have more to give or to ask for. */
  constructor(connection: TopicConnection, filter: TopicFilter, onChange: () => void) {
    this.#connection = connection;
    this.#filter = filter;
    this.#onChange = onChange;
    this.#consumer = connection.rpc.nextSequence();
  }

  /** Removes and returns up to `count` names. If none is left then, it asks each node for up to `ahead` more. */
  take(count: number, ahead = count): ByteString[] {
    const names: ByteString[] = [];
    this.#isPaused = false;
    for (const [name, route] of this.#offered) {
      if (names.length >= count) return names;
      this.#offered.delete(name);
      this.#connection.rpc.suggestRoute(name, route);
      names.push(name);
    }
    if (this.#connection.rpc.isClosed || this.error) return names;
    for (const node of nodesToAsk(this.#connection, this.#filter)) if (!this.#asked.has(node)) this.#ask(node, ahead);
    return names;
  }

  /** Has the nodes turn to other consumers until the next `take`. Call it also when there will be none. */
  pause(): void {
    if (this.#isPaused) return;
    this.#isPaused = true;
    const offered = [...this.#offered.values()];
    this.#offered.clear();
    for (const [node, cancel] of this.#asked) {
      cancel?.();
      if (cancel) this.#asked.delete(node);
    }
    for (const node of new Set([...this.#asked.keys(), ...offered.map((route) => route.node)]))
      this.#decline(
        node,
        offered.filter((route) => route.node === node).map(({ partition }) => partition),
      );
  }

  #ask(node: NodeId, wanted: number): void {
    const { topic, prefix = "" } = this.#filter;
    const count = Math.max(1, Math.min(wanted, duePartitionsMax));
    const request = { type: "awaitDue", topic, prefix, consumer: this.#consumer, count } as const;
    this.#asked.set(node, undefined);
    this.#connection.rpc.ask(
      node,
      request,
      dueHoldMs + heldRequestTimeoutMs,
      (answer) => this.#handle(node, answer),
      0,
    );
  }

  #decline(node: NodeId, ids: number[]): void {
    const { topic } = this.#filter;
    const request = {
      type: "declineDue",
      topic,
      consumer: this.#consumer,
      ids: ids.slice(0, duePartitionsMax),
    } as const;
    this.#connection.rpc.ask(node, request, heldRequestTimeoutMs, () => undefined, 0);
  }

  #handle(node: NodeId, answer: Answer | undefined): void {
    const { rpc } = this.#connection;
    const resume = (): void => {
      this.#asked.delete(node);
      this.#onChange();
    };
    if (this.#isPaused || rpc.isClosed) {
      const ids = answer?.type === "due" ? answer.partitions.map(([id]) => id) : [];
      this.#asked.delete(node);
      if (ids.length > 0) this.#decline(node, ids);
    } else if (answer?.type === "due") {
      for (const [partition, name] of answer.partitions) this.#offered.set(name, { partition, node });
      resume();
    } else if (answer?.type === "refused") {
      this.error = errorOf(answer.code, answer.message);
      resume();
    } else {
      this.#asked.set(node, rpc.clock.after(retryMs, resume));
    }
  }
}
