import type { Clock } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { Acknowledger } from "../../partition/ports.js";
import type { MessageOf } from "../../paxos/messages.js";
import type { Store } from "../../storage/store.js";
import type { Acknowledgement, Batch, BatchEntry } from "../../wire/batch.js";
import type { ItemOf } from "../../wire/envelopes.js";
import { isUsualAnswer, usualAnswer } from "../../wire/usual-answer.js";
import type { Observer } from "../observer.js";
import type { PeerTransport } from "./peer-transport.js";

/** Proposals are dropped while this much waits for the disk. The leader sends them again, or the copy catches up. */
export const unsyncedBytesMax = 64 * 1024 * 1024;

/** The delay of an acknowledgement counts as at most this long, and for this long. */
const delayMsMax = 1000;

interface BatchReceiverOptions {
  peers: Pick<PeerTransport, "acknowledge" | "sentBatches">;
  store: Pick<Store, "afterSync" | "pendingBytes" | "background">;
  clock: Clock;
  observer: Pick<Observer, "dropped">;
}

interface Recipient {
  receive(from: NodeId, item: ItemOf<"paxos">): void;
}

/** The batch whose entries are being handed to their partitions. */
interface OpenBatch {
  leader: NodeId;
  acknowledgement: Acknowledgement;
  /** The entry that its partition has now, until that gives the usual answer. */
  unanswered: BatchEntry | undefined;
  /** The commit that must be synced before the usual answers so far may leave. */
  position: number;
  /** Whether a usual answer has granted a lease. The first that does so decides the acknowledgement's epoch. */
  hasLease: boolean;
}

/**
 * Turns batches and their acknowledgements back into the single `accept`s and `accepted`s that the partitions handle.
 *
 * An entry is an exception unless its acceptor gives the usual answer while it handles that entry. So whatever else becomes of
 * an entry, such as a rejection or a partition that cannot be loaded, needs no code here.
 */
export class BatchReceiver implements Acknowledger {
  open: OpenBatch | undefined;
  readonly #options: BatchReceiverOptions;
  /** When each peer's latest acknowledgement came, and how long after its batch. */
  readonly #latest = new Map<NodeId, { atMs: number; delayMs: number }>();

  constructor(options: BatchReceiverOptions) {
    this.#options = options;
  }

  /** At a follower. `boot` is the leader's. */
  handleBatch(leader: NodeId, boot: number, { number, entries }: Batch, partitions: Recipient): void {
    const { peers, store, clock, observer } = this.#options;
    if (entries.some(({ message }) => message.values.length > 0)) store.background.noteCall(clock.monotonicMs());
    const hasRoom = store.pendingBytes <= unsyncedBytesMax;
    const exceptions: number[] = [];
    const acknowledgement = { boot, number, entryCount: entries.length, epoch: undefined, exceptions };
    const open: OpenBatch = (this.open = {
      leader,
      acknowledgement,
      unanswered: undefined,
      position: 0,
      hasLease: false,
    });
    let index = 0;
    for (const entry of entries) {
      open.unanswered = entry;
      if (hasRoom) partitions.receive(leader, entry);
      else observer.dropped("no_room");
      if (open.unanswered === entry) exceptions.push(index);
      index++;
    }
    this.open = undefined;
    store.afterSync(open.position, () => peers.acknowledge(leader, acknowledgement));
  }

  include(leader: NodeId, id: number, accepted: MessageOf<"accepted">, position: number): boolean {
    const { open } = this;
    if (open?.unanswered?.id !== id || open.leader !== leader) return false;
    if (!isUsualAnswer(open.unanswered.message, accepted)) return false;
    if (open.unanswered.message.leaseMs > 0) {
      if (open.hasLease && open.acknowledgement.epoch !== accepted.epoch) return false;
      open.acknowledgement.epoch = accepted.epoch;
      open.hasLease = true;
    }
    open.position = Math.max(open.position, position);
    open.unanswered = undefined;
    return true;
  }

  delayMsOf(peer: NodeId): number {
    const latest = this.#latest.get(peer);
    return latest && this.#options.clock.monotonicMs() - latest.atMs < delayMsMax ? latest.delayMs : 0;
  }

  /** At a leader. */
  handleAcknowledgement(from: NodeId, acknowledgement: Acknowledgement, partitions: Recipient): void {
    const { epoch, exceptions } = acknowledgement;
    let index = 0;
    let passed = 0;
    const answers = this.#options.peers.sentBatches.take(from, acknowledgement) ?? [];
    const atMs = this.#options.clock.monotonicMs();
    if (answers[0]) this.#latest.set(from, { atMs, delayMs: Math.min(delayMsMax, atMs - answers[0].sentAtMs) });
    for (const expected of answers) {
      if (passed < exceptions.length && exceptions[passed] === index) passed++;
      else partitions.receive(from, { kind: "paxos", id: expected.id, message: usualAnswer(expected, epoch) });
      index++;
    }
  }
}
