import type { ByteString } from "../../base/byte-string.js";
import { unlessDamaged } from "../../base/encoding.js";
import { attempt, type Task } from "../../base/task.js";
import type { Topology } from "../../cluster/topology.js";
import {
  addNotice,
  readNotices,
  removeNotices,
  type Notice,
  type NoticePage,
} from "../../directory/deletion-notices.js";
import { readFeed, type Reading } from "../../kv/feeds/reader.js";
import { isRestoring } from "../../kv/head.js";
import { limits } from "../../kv/limits.js";
import type { Descriptor } from "../../model/descriptor.js";
import type { NodePorts } from "../../partition/ports.js";
import { sizeOfBatch, type WireBatch } from "../../wire/feeds.js";
import { keptBytesMax, type KeptChanges } from "./kept-changes.js";
import type { SourcePorts } from "./partition-source.js";
import type { FeedProgress } from "./progress.js";

/** While a feed has consumers, a node reads its notices this often, until a while after it last had a reason to. */
const readEveryMs = 1000;
const readForMs = 10_000;
/** Another node delivers a deletion, without the changes before it, once the notice's node has been down this long. */
const takeOverMs = 30_000;
const noticesMax = 4096;

export interface DeletionPorts extends SourcePorts, Pick<NodePorts, "peerActivity"> {
  kept: KeptChanges;
}

/** Delivers a feed's last batches of deleted partitions, from the directory's notices and the changes that the node has kept. */
export class DeletionSource {
  /** The notices that are this node's to deliver, by partition id. */
  readonly notices = new Map<number, Notice>();
  readonly #feed: number;
  readonly #progress: FeedProgress;
  readonly #ports: DeletionPorts;
  readonly #onFound: () => void;
  #readAtMs = -Infinity;
  /** The notices are read until a read that began after this time has succeeded. */
  #staleUntilMs = -Infinity;
  #freshAtMs = -Infinity;
  #topology: Topology | undefined;
  #isBusy = false;

  constructor(feed: number, progress: FeedProgress, ports: DeletionPorts, onFound: () => void) {
    this.#feed = feed;
    this.#progress = progress;
    this.#ports = ports;
    this.#onFound = onFound;
  }

  /** Keeps the backlog of a partition whose deletion this node finishes, and stores the notice. */
  *announce(birth: Descriptor, revision: number): Task<void> {
    const { cluster, rpc, clock } = this.#ports;
    const backlog = unlessDamaged(() => this.#keepBacklog(birth, revision)) ?? "lost";
    const notice = { id: birth.id, name: birth.name, revision, node: cluster.self, zone: cluster.zone, backlog };
    try {
      yield* addNotice(rpc, this.#feed, notice, birth.revision === 0);
    } finally {
      this.#readAtMs = -Infinity;
      this.#staleUntilMs = clock.monotonicMs() + readForMs;
    }
  }

  /** The next batch of a deleted partition, or undefined once the deletion is acknowledged. */
  read({ id, name, revision, backlog }: Notice): WireBatch | undefined {
    const after = this.#progress.unsaved.get(id)?.position.after ?? -1;
    if (after >= revision) {
      this.#readAtMs = -Infinity;
      return undefined;
    }
    const isDelivered = backlog === "none" || after === revision - 1;
    const reading = isDelivered ? null : backlog === "kept" ? this.#ports.kept.read(this.#feed, id, after) : undefined;
    if (reading === null) return [[id, "changes", revision, ""], name, "deleted", []];
    if (!reading) return [[id, "changes", revision - 1, ""], name, "gap", []];
    const changes = reading.changes.filter(([changedAt]) => changedAt > after);
    return [[id, "changes", reading.next.after, ""], name, after < 0 ? reading.phase : "changes", changes];
  }

  /** Removes the notices that are acknowledged, and reads the others, if it is time to. */
  tick(nowMs: number): void {
    const { topology, isUp } = this.#ports.cluster;
    // Another node's notices may become this one's, and an operator who abandons nodes adds some.
    if (topology !== this.#topology || topology.barred.length > 0 || !topology.nodes.every((node) => isUp(node)))
      this.#staleUntilMs = nowMs + readForMs;
    this.#topology = topology;
    if (this.#isBusy || this.#freshAtMs > this.#staleUntilMs || nowMs - this.#readAtMs < readEveryMs) return;
    this.#readAtMs = nowMs;
    this.#ports.run(this.#refresh());
  }

  /** Whether a notice can be removed, which needs a tick even if the last consumer has left. */
  get hasAcknowledged(): boolean {
    for (const notice of this.notices.values()) if (this.#isAcknowledged(notice)) return true;
    return false;
  }

  #isAcknowledged({ id, revision }: Notice): boolean {
    return (this.#progress.unsaved.get(id)?.position.after ?? -1) >= revision;
  }

  #keepBacklog({ id, name }: Descriptor, revision: number): Notice["backlog"] {
    const { table, kept } = this.#ports;
    if (kept.has(this.#feed, id)) return "kept";
    const machine = table.loaded.get(id)?.paxos.log.machine;
    const cursor = machine?.head.feeds?.find(({ feed }) => feed === this.#feed);
    if (!machine?.head.tombstone || !cursor || isRestoring(machine.head)) return "lost";
    let position = this.#progress.positionOf(id, cursor, revision);
    if (position.phase === "gap") return "lost";
    // The rest of a copy is of no use once the keys are gone.
    if (position.phase === "copy") position = { ...position, phase: "changes" };
    const readings: Reading[] = [];
    for (let bytes = 0; position.after < revision;) {
      const { phase, changes, next } = readFeed(machine, position);
      bytes += sizeOfBatch([[id, phase, 0, ""], name, phase, changes]);
      if (bytes > keptBytesMax) return "lost";
      if (changes.length > 0 || phase === "created")
        readings.push({ phase, changes, next: { ...next, after: Math.min(next.after, revision - 1) } });
      position = next;
    }
    if (readings.length === 0) return "none";
    // Kept changes wait for a consumer without a limit in time, which such a policy forbids.
    if (machine.head.settings.policy.historyMs) return "lost";
    return kept.add(this.#feed, id, name, readings) ? "kept" : "lost";
  }

  *#refresh(): Task<void> {
    this.#isBusy = true;
    yield* attempt(this.#removeAcknowledged());
    yield* attempt(this.#readOwnNotices());
    this.#isBusy = false;
  }

  *#removeAcknowledged(): Task<void> {
    const done = [...this.notices.values()]
      .filter((each) => this.#isAcknowledged(each))
      .slice(0, limits.transactionItems);
    yield* removeNotices(this.#ports.rpc, this.#feed, done);
    for (const { id } of done) {
      this.notices.delete(id);
      this.#ports.kept.remove(this.#feed, id);
    }
  }

  *#readOwnNotices(): Task<void> {
    const { rpc, kept, table, clock } = this.#ports;
    // A purged partition's notice has been stored. If it is not found, another node has delivered it.
    const orphans = new Set(kept.idsOf(this.#feed).filter((id) => table.isPurged(id)));
    const own = new Map<number, Notice>();
    const beganAtMs = clock.monotonicMs();
    let [start, lastName]: (ByteString | undefined)[] = [];
    do {
      const { notices, next }: NoticePage = yield* readNotices(rpc, this.#feed, start);
      for (const notice of notices) {
        orphans.delete(notice.id);
        if (notice.name !== lastName && this.#isOwn(notice)) own.set(notice.id, notice);
        lastName = notice.name;
      }
      start = next ?? undefined;
      // A long list, such as that of a zone without a consumer, is read less often.
      if (start !== undefined) this.#readAtMs = Math.max(this.#readAtMs, clock.monotonicMs()) + readEveryMs;
    } while (start !== undefined && own.size < noticesMax);
    if (start === undefined) for (const id of orphans) kept.remove(this.#feed, id);
    this.#freshAtMs = beganAtMs;
    if (lastName !== undefined) this.#staleUntilMs = beganAtMs + readForMs;
    this.notices.clear();
    for (const [id, notice] of own) {
      this.notices.set(id, notice);
      this.#progress.addWaiting(id, clock.monotonicMs());
    }
    if (own.size > 0) this.#onFound();
  }

  #isOwn({ node, zone, name }: Notice): boolean {
    const { cluster, peerActivity } = this.#ports;
    const { self, topology, isUp } = cluster;
    const isAwaited = (other: string): boolean =>
      topology.has(other) && (isUp(other) || peerActivity.unchangedForMs(other) < takeOverMs);
    if (node === self || isAwaited(node)) return node === self;
    // A consumer that is limited to the partition's zone must get the deletion.
    const near = topology.zones.includes(zone) ? topology.ranking(zone, name) : [];
    return [...near, ...topology.nodes].find(isAwaited) === self;
  }
}
