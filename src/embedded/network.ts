import type { SessionBus } from "../sdk/session.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import type { Bus } from "../base/environment.js";
import { CutTable } from "./cut-table.js";
import { DelayQueue } from "./delay-queue.js";
import { SubjectTree } from "./subject-tree.js";

/** The limit of a NATS server with default settings, so that large messages are split into fragments here too. */
export const payloadBytesMax = 1024 * 1024;
/** New messages are dropped while this many bytes are in flight. A bus is allowed to lose messages. */
const inFlightBytesMax = 256 * 1024 * 1024;
const messageOverheadBytes = 256;

export interface Endpoint {
  zone: string;
  /** The node's name, if this is a node's connection to its peers. */
  peer?: string;
}

type Receive = (subject: string, payload: Uint8Array) => void;

/** One connection to the network. */
export interface NetworkConnection extends Bus, SessionBus {
  /** Returns a function that ends the subscription. */
  subscribe(subject: string, receive: Receive, queue?: string): () => void;
}

interface Subscription {
  endpoint: Endpoint;
  queue: string | undefined;
  receive: Receive;
}

/** An in-memory message bus with NATS's subjects and queue groups, and with the testbed's delays and cuts. */
export class Network {
  readonly links: CutTable;
  readonly #config: ClusterConfig;
  readonly #isDelayed: boolean;
  readonly #subscriptions = new SubjectTree<Subscription>();
  /** One queue for each delay, so that the messages between any two endpoints stay in order. */
  readonly #queuesByDelayMs = new Map<number, DelayQueue>();
  #inFlightBytes = 0;

  constructor(config: ClusterConfig, isDelayed: boolean) {
    this.links = new CutTable(config);
    this.#config = config;
    this.#isDelayed = isDelayed;
  }

  /** Opens a connection. Once its `close` is called, it neither sends nor receives. */
  attach(endpoint: Endpoint): NetworkConnection {
    const unsubscribers = new Set<() => void>();
    let isOpen = true;
    const close = (): void => {
      isOpen = false;
      for (const unsubscribe of unsubscribers) unsubscribe();
    };
    return {
      payloadBytesMax,
      get connected(): boolean {
        return isOpen;
      },
      publish: (subject, payload) => {
        if (isOpen) this.#publish(endpoint, subject, payload);
      },
      subscribe: (pattern, receive, queue) => {
        const guarded: Receive = (subject, payload) => {
          try {
            if (unsubscribers.has(unsubscribe)) receive(subject, payload);
          } catch (error) {
            // Only a bug makes a receiver throw. Disconnect it, as its state is unknown, and rethrow so that the bug
            // shows.
            close();
            queueMicrotask(() => {
              throw error;
            });
          }
        };
        const remove = this.#subscriptions.add(pattern, { endpoint, queue, receive: guarded });
        const unsubscribe = (): void => {
          unsubscribers.delete(unsubscribe);
          remove();
        };
        if (isOpen) unsubscribers.add(unsubscribe);
        else remove();
        return unsubscribe;
      },
      close() {
        close();
        return Promise.resolve();
      },
    };
  }

  hasSubscriber(subject: string): boolean {
    return this.#subscriptions.match(subject).length > 0;
  }

  /** Drops the messages in flight, whose timers would keep the process alive. */
  close(): void {
    for (const delayQueue of this.#queuesByDelayMs.values()) delayQueue.clear();
  }

  #publish(from: Endpoint, subject: string, payload: Uint8Array): void {
    let queues: Map<string, Subscription[]> | undefined;
    for (const subscription of this.#subscriptions.match(subject)) {
      const { endpoint, queue } = subscription;
      if (this.#isCut(from, endpoint)) continue;
      if (queue === undefined) this.#send(from, subscription, subject, payload);
      else (queues ??= new Map<string, Subscription[]>()).set(queue, [...(queues.get(queue) ?? []), subscription]);
    }
    // As NATS does, a queue group serves from the sender's own zone if it can, and otherwise from the nearest.
    for (const members of queues?.values() ?? []) {
      const distanceTo = ({ endpoint }: Subscription): number =>
        endpoint.zone === from.zone ? -1 : this.#rttMs(from, endpoint);
      const distanceMin = Math.min(...members.map(distanceTo));
      const nearest = members.filter((member) => distanceTo(member) === distanceMin);
      const chosen = nearest[Math.floor(Math.random() * nearest.length)];
      if (chosen) this.#send(from, chosen, subject, payload);
    }
  }

  #send(from: Endpoint, { endpoint, receive }: Subscription, subject: string, payload: Uint8Array): void {
    const bytes = payload.length + messageOverheadBytes;
    if (this.#inFlightBytes + bytes > inFlightBytesMax) return;
    const localRttMs = from.peer !== undefined && endpoint.peer !== undefined ? this.#config.localRttMs : 0;
    const delayMs = this.#isDelayed ? (this.#rttMs(from, endpoint) + localRttMs) / 2 : 0;
    const delayQueue = this.#queuesByDelayMs.get(delayMs) ?? new DelayQueue(delayMs);
    this.#queuesByDelayMs.set(delayMs, delayQueue);
    this.#inFlightBytes += bytes;
    delayQueue.push(() => {
      this.#inFlightBytes -= bytes;
      receive(subject, payload);
    });
  }

  #rttMs(from: Endpoint, to: Endpoint): number {
    return this.#config.rttMs.get(from.zone)?.get(to.zone) ?? 0;
  }

  #isCut(from: Endpoint, to: Endpoint): boolean {
    const { zones, nodes } = this.links.cuts;
    if (zones.get(to.zone)?.has(from.zone)) return true;
    return from.peer !== undefined && to.peer !== undefined && nodes.get(to.peer)?.has(from.peer) === true;
  }
}
