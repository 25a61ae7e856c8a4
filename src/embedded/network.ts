import type { Line } from "../sdk/session.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import type { Bus } from "../base/environment.js";
import { CutTable } from "./cut-table.js";
import { DelayQueue } from "./delay-queue.js";
import { SubjectTree } from "./subject-tree.js";

/** As on a NATS server with default settings, so that large messages take the same way through fragments. */
export const payloadBytesMax = 1024 * 1024;
/** A bus may lose messages, and does so while this much is on its way. */
const transitBytesMax = 256 * 1024 * 1024;
const messageOverheadBytes = 256;

export interface Place {
  zone: string;
  /** Set on the connection over which that node talks to its peers. */
  peer?: string;
}

type Receive = (subject: string, payload: Uint8Array) => void;

/** One connection to the network. */
export interface Port extends Bus, Line {
  /** Returns a function that ends the subscription. */
  subscribe(subject: string, receive: Receive, queue?: string): () => void;
}

interface Subscription {
  place: Place;
  queue: string | undefined;
  receive: Receive;
}

/** What NATS and the testbed's proxies are to a cluster of processes, within one process. */
export class Network {
  readonly links: CutTable;
  readonly #config: ClusterConfig;
  readonly #isDelayed: boolean;
  readonly #subscriptions = new SubjectTree<Subscription>();
  /** By delay, so that the messages between any two places stay in order. */
  readonly #lanes = new Map<number, DelayQueue>();
  #transitBytes = 0;

  constructor(config: ClusterConfig, isDelayed: boolean) {
    this.links = new CutTable(config);
    this.#config = config;
    this.#isDelayed = isDelayed;
  }

  /** A port is silent and deaf from the moment that `close` is called. */
  attach(place: Place): Port {
    const endings = new Set<() => void>();
    let isOpen = true;
    const close = (): void => {
      isOpen = false;
      for (const end of endings) end();
    };
    return {
      payloadBytesMax,
      get connected(): boolean {
        return isOpen;
      },
      publish: (subject, payload) => {
        if (isOpen) this.#publish(place, subject, payload);
      },
      subscribe: (pattern, receive, queue) => {
        const guarded: Receive = (subject, payload) => {
          try {
            if (endings.has(end)) receive(subject, payload);
          } catch (error) {
            // Only a bug throws here. It must show as one, and whoever has it must be heard no more.
            close();
            queueMicrotask(() => {
              throw error;
            });
          }
        };
        const remove = this.#subscriptions.add(pattern, { place, queue, receive: guarded });
        const end = (): void => {
          endings.delete(end);
          remove();
        };
        if (isOpen) endings.add(end);
        else remove();
        return end;
      },
      close() {
        close();
        return Promise.resolve();
      },
    };
  }

  isHeard(subject: string): boolean {
    return this.#subscriptions.match(subject).length > 0;
  }

  /** Drops what is on its way, whose timers would keep the process alive. */
  close(): void {
    for (const lane of this.#lanes.values()) lane.clear();
  }

  #publish(from: Place, subject: string, payload: Uint8Array): void {
    let queues: Map<string, Subscription[]> | undefined;
    for (const subscription of this.#subscriptions.match(subject)) {
      const { place, queue } = subscription;
      if (this.#isCut(from, place)) continue;
      if (queue === undefined) this.#send(from, subscription, subject, payload);
      else (queues ??= new Map<string, Subscription[]>()).set(queue, [...(queues.get(queue) ?? []), subscription]);
    }
    // As NATS does, a queue group serves from the sender's own zone if it can, and otherwise from the nearest.
    for (const members of queues?.values() ?? []) {
      const distanceTo = ({ place }: Subscription): number =>
        place.zone === from.zone ? -1 : this.#rttMs(from, place);
      const least = Math.min(...members.map(distanceTo));
      const nearest = members.filter((member) => distanceTo(member) === least);
      const chosen = nearest[Math.floor(Math.random() * nearest.length)];
      if (chosen) this.#send(from, chosen, subject, payload);
    }
  }

  #send(from: Place, { place, receive }: Subscription, subject: string, payload: Uint8Array): void {
    const bytes = payload.length + messageOverheadBytes;
    if (this.#transitBytes + bytes > transitBytesMax) return;
    const localRttMs = from.peer !== undefined && place.peer !== undefined ? this.#config.localRttMs : 0;
    const delayMs = this.#isDelayed ? (this.#rttMs(from, place) + localRttMs) / 2 : 0;
    const lane = this.#lanes.get(delayMs) ?? new DelayQueue(delayMs);
    this.#lanes.set(delayMs, lane);
    this.#transitBytes += bytes;
    lane.push(() => {
      this.#transitBytes -= bytes;
      receive(subject, payload);
    });
  }

  #rttMs(from: Place, to: Place): number {
    return this.#config.rttMs.get(from.zone)?.get(to.zone) ?? 0;
  }

  #isCut(from: Place, to: Place): boolean {
    const { zones, nodes } = this.links.cuts;
    if (zones.get(to.zone)?.has(from.zone)) return true;
    return from.peer !== undefined && to.peer !== undefined && nodes.get(to.peer)?.has(from.peer) === true;
  }
}
