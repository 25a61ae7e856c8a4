import { directoryId, directoryName } from "../cluster/genesis.js";
import type { Topology } from "../cluster/topology.js";
import type { ByteString } from "../base/byte-string.js";
import { DamageError, decode } from "../base/encoding.js";
import type { NodeId } from "../model/node-id.js";
import { mergeViews, partitionInfoSchema, type PartitionInfo } from "../paxos/view.js";
import type { ItemOf } from "../wire/envelopes.js";
import type { Answer } from "../wire/requests.js";
import { shareOf } from "./admission.js";
import { ExpiryIndex } from "../partition/stores/expiry-index.js";
import { isCallOf, unavailable, withAnswerHook, type Call } from "../wire/call.js";
import { Catalog } from "../partition/stores/catalog.js";
import { nextStartTarget, DeferredWork, directoryTarget } from "../partition/stores/deferred-work.js";
import { DirectoryClient } from "../directory/directory-client.js";
import type { Local } from "./local.js";
import { NameResolver, type NamedCall, type LocalPartitions } from "../directory/name-resolver.js";
import { PartitionReplica } from "../partition/partition-replica.js";
import { ScrubSchedule } from "./integrity/scrub-schedule.js";
import { ReplicaGc } from "./membership/replica-gc.js";
import { ReadBudget } from "../partition/data/read-budget.js";
import { LargeCopyLimiter } from "../partition/placement/large-copy-limiter.js";
import type { NodePorts, PartitionOwner } from "../partition/ports.js";
import { flowOfPartition } from "./transport/bulk-sender.js";
import { PeerLink } from "./transport/peer-link.js";

/** Each writes its state as it leaves memory, which must not make one commit long. */
const sleepsPerTickMax = 250;

/** The node's own work, such as expiry, may load this share more partitions than calls may, so that calls cannot keep it out. */
const ownWorkShare = 0.02;
/** An alarm whose partition cannot be loaded now rings again after this long. */
const alarmRetryMs = 1000;

/** Why a partition is not awake here. */
type Absence = "unknown" | "buried" | "damaged" | "full" | "replaying";

/** A node's partitions. A request or a message wakes one, and an idle one has no timer, no message and no memory. */
export class PartitionTable implements PartitionOwner, LocalPartitions {
  readonly awake = new Map<number, PartitionReplica>();
  /** The awake partitions that need ticks. */
  readonly restless = new Set<PartitionReplica>();
  readonly directory: DirectoryClient;
  readonly lookup: NameResolver;
  readonly alarms: ExpiryIndex;
  readonly scrubber: ScrubSchedule;
  readonly #local: Local;
  readonly #ports: NodePorts;
  readonly #catalog: Catalog;
  readonly #debts: DeferredWork;
  readonly #stocktaking: ReplicaGc;
  readonly #awakeByName = new Map<ByteString, number>();
  #withWork = 0;
  #refusedAtMs = -Infinity;
  #sweptAtMs = -Infinity;
  /** Differs whenever a peer or the disk has changed, which any partition may have to act on. */
  #situation = 0;

  constructor(local: Local) {
    this.#local = local;
    this.#catalog = new Catalog(local.has.store);
    this.#debts = new DeferredWork(local.has.store, local.topology.nodes);
    this.alarms = new ExpiryIndex(local.has.store);
    const { boot, bootedAtMs, tuning, random, logger, observer, clock, turn, store, post, config } = local.has;
    const { detector, bulk } = local;
    this.directory = new DirectoryClient({ rpc: new PeerLink(local).rpc, cluster: local, detector, clock });
    this.#ports = {
      boot,
      bootedAtMs,
      tuning,
      random,
      logger,
      observer,
      clock,
      scheduler: turn,
      health: local,
      counters: local,
      cluster: local,
      peers: post,
      peerActivity: detector,
      isSending: (to, id, kind) => bulk.isBusy && bulk.isSending(to, flowOfPartition(id, kind)),
      directory: this.directory,
      directoryListener: {
        handleView: (view) => (local.directoryView = mergeViews(local.directoryView, view)),
        handleRoster: (roster) => local.has.adopt(roster),
      },
      store,
      catalog: this.#catalog,
      expiryIndex: this.alarms,
      owner: this,
      stopped: local.stopped,
      readBudget: new ReadBudget((action) => turn.last(action), tuning),
      largeCopies: new LargeCopyLimiter(),
    };
    this.lookup = new NameResolver(
      { cluster: local, peers: post, clock, tuning, observer, fileRules: config.partitions },
      this.directory,
      this,
    );
    this.scrubber = new ScrubSchedule(local, this.#catalog, (id, damage) => {
      const host = this.#wakeForOwnWork(id);
      if (host instanceof PartitionReplica) host.handleDamage(damage);
    });
    this.#stocktaking = new ReplicaGc(local, this.#catalog, this.lookup);
  }

  get loadedCount(): number {
    return this.awake.size;
  }

  /** How many partitions have calls that are not parked, or are being looked for. */
  get busy(): number {
    return this.#withWork + this.lookup.searchCount;
  }

  receive(from: NodeId, { id, message, about: bytes }: ItemOf<"paxos">): void {
    const { post, store, observer } = this.#local.has;
    if (message.type === "buried") {
      this.#debts.remove(from, id);
    } else if (message.type === "bury") {
      // A leader that crashed as it buried the partition has forgotten whom it had yet to tell.
      this.purge(id, this.awake.get(id)?.nodesToPurge ?? []);
      store.afterSync(store.position, () => post.send(from, { kind: "paxos", id, message: { type: "buried" } }));
    } else {
      const about = bytes && this.#newsIn(id, bytes);
      const host = this.#wake(id, about);
      if (host instanceof PartitionReplica) host.receive(from, message, about);
      else if (host === "buried") post.send(from, { kind: "paxos", id, message: { type: "bury" } });
      else if (host === "full") observer.dropped("no_room");
    }
  }

  /** Gives a call to its partition. `bytes` is its size, which counts against the partition until it is answered. */
  submit(id: number, call: Call, bytes = 0): void {
    const { name, has } = this.#local;
    const host = this.#wake(id, undefined);
    if (!(host instanceof PartitionReplica)) {
      if (host === "full") call.answer({ type: "overloaded", message: `${name} has too many partitions awake` });
      else if (host === "replaying")
        call.answer(unavailable(`${name} is applying the partition's log after a restart`));
      else if (host === "damaged") call.answer(unavailable(`the partition's records at ${name} are damaged`));
      else call.answer(host === "buried" ? { type: "gone" } : { type: "elsewhere", node: null, doubtful: false });
      return;
    }
    const { load } = host;
    if (
      load.calls >= shareOf(call.request) * has.tuning.partitionCallsMax ||
      load.bytes >= has.tuning.partitionBytesMax
    ) {
      call.answer({ type: "overloaded", message: `the partition has ${load.calls} requests waiting at ${name}` });
      return;
    }
    load.calls++;
    load.bytes += bytes;
    if (load.unparked++ === 0) this.#withWork++;
    let isWork = true;
    const endWork = (): void => {
      if (isWork && --load.unparked === 0) this.#withWork--;
      isWork = false;
    };
    const answered = (answer: Answer): Answer => {
      endWork();
      load.calls--;
      load.bytes -= bytes;
      return answer;
    };
    host.submit(withAnswerHook(call, answered, endWork));
  }

  submitNamed(call: NamedCall): void {
    const id = this.#idOf(call.request.name);
    const host = id === undefined ? "unknown" : this.#wake(id, undefined);
    if (id === undefined || host === "unknown" || host === "buried") this.lookup.submit(call);
    else this.submit(id, call);
  }

  infoNamed(name: ByteString): PartitionInfo | undefined {
    const id = this.#idOf(name);
    return id === undefined ? undefined : (this.awake.get(id)?.context.storage.info ?? this.#stored(id));
  }

  handleInfo(about: PartitionInfo): boolean {
    const host = this.#wake(about.birth.id, about);
    if (host instanceof PartitionReplica) host.updateView(about);
    return host !== "buried";
  }

  purgeUpTo(name: ByteString, id: number): void {
    const known = this.#idOf(name);
    if (known !== undefined && known <= id) this.purge(known, []);
  }

  reloadAfterCrash(id: number): void {
    this.#debts.addForNextStart(id);
  }

  refreshView(about: PartitionInfo): void {
    this.lookup.refreshView(about);
  }

  purge(id: number, nodes: NodeId[]): void {
    const { self, has } = this.#local;
    if (id === directoryId) return;
    for (const node of new Set(nodes)) {
      if (node === self || !this.#local.topology.has(node)) continue;
      this.#debts.add(node, id);
      has.post.send(node, { kind: "paxos", id, message: { type: "bury" } });
    }
    if (this.#orDamaged(id, () => this.#catalog.isPurged(id)) === true) return;
    const host = this.awake.get(id);
    const name = host?.context.descriptor.name ?? this.#stored(id)?.birth.name;
    const held = host ? this.#remove(host) : [];
    this.#catalog.purge(id, name);
    this.#local.stopped.remove(id);
    this.#debts.remove(nextStartTarget, id);
    has.observer.count("partition_buried");
    for (const call of held) {
      if (isCallOf(call, "locate", "elect")) this.submitNamed(call);
      else call.answer({ type: "gone" });
    }
  }

  followRoster(before: Topology): void {
    const { topology, has, roster, genesis } = this.#local;
    for (const node of before.nodes) if (!topology.has(node)) this.#debts.reopen(node);
    if ([...before.nodes, ...before.barred].some((node) => topology.isGone(node))) this.#stocktaking.begin();
    const directory = this.awake.get(directoryId);
    // The directory may be in the middle of the very step that has brought this news.
    if (directory)
      has.turn.soon(() => directory.updateView({ birth: genesis.directory.birth, view: roster.directory }));
  }

  /** A node that is not `able` takes up no work of its own accord. */
  tick(able: boolean, drains: boolean): void {
    const { detector, diskProblem, has } = this.#local;
    const situation = diskProblem === undefined ? detector.changes : -1;
    const isChanged = situation !== this.#situation;
    this.#situation = situation;
    for (const host of [...(isChanged ? this.awake.values() : this.restless)]) host.tick();
    this.#evictIdle();
    this.lookup.tick();
    if (!able) return;
    const nowMs = Math.floor(has.clock.wallMs());
    for (const id of has.clock.isChecked ? this.alarms.takeDue(nowMs) : []) {
      const host = this.#wakeForOwnWork(id);
      if (host instanceof PartitionReplica) host.handleExpiryDue();
      else if (host === "later") this.alarms.add(id, nowMs + alarmRetryMs);
    }
    if (!drains) return;
    if (this.#stocktaking.isDue && this.directory.isWorthRetrying) this.#stocktaking.step((id) => this.#stored(id));
    const isUp = (creditor: string): boolean =>
      creditor === directoryTarget
        ? this.directory.isWorthRetrying
        : !this.#local.topology.has(creditor) || this.#local.isUp(creditor);
    this.#debts.drain(isUp, (creditor, id) => this.#repay(creditor, id));
  }

  close(): void {
    this.scrubber.close();
    for (const host of this.awake.values()) {
      for (const call of this.#remove(host)) call.answer(unavailable(`${this.#local.name} is stopping`));
    }
  }

  #newsIn(id: number, bytes: Uint8Array): PartitionInfo | undefined {
    const own = this.awake.get(id)?.context.storage.infoBytes;
    const about = own && Buffer.compare(own, bytes) === 0 ? undefined : decode(partitionInfoSchema, bytes);
    return about?.birth.id === id ? about : undefined;
  }

  #repay(creditor: string, id: number): boolean {
    const host = this.#wakeForOwnWork(id);
    if (host === "later") {
      // The boot's entries are passed once, so this one goes under a creditor that is passed again and again.
      if (creditor === nextStartTarget) this.#debts.add(this.#local.self, id);
      return false;
    }
    if (host instanceof PartitionReplica) {
      // The work is only begun, and must outlast another crash.
      this.reloadAfterCrash(id);
      host.runDeferredWork();
      return creditor !== nextStartTarget;
    }
    if (host !== "buried" || !this.#local.topology.has(creditor) || creditor === this.#local.self) return true;
    this.#local.has.post.send(creditor, { kind: "paxos", id, message: { type: "bury" } });
    return false;
  }

  #evictIdle(): void {
    const { clock, tuning } = this.#local.has;
    const now = clock.monotonicMs();
    const idleMs = this.awake.size > 0.8 * tuning.loadedPartitionsMax ? 4 * tuning.heartbeatMs : tuning.idleMs;
    if (now - this.#sweptAtMs < idleMs / 10) return;
    let room = sleepsPerTickMax;
    for (const host of this.awake.values()) {
      if (now - host.activeAtMs > idleMs / 2) host.prepareToUnload();
      if (now - host.activeAtMs <= idleMs || host.isBusy) continue;
      this.#putToSleep(host);
      if (--room === 0) return;
    }
    this.#sweptAtMs = now;
  }

  #putToSleep(host: PartitionReplica): void {
    const { id } = host.context.descriptor;
    const creditors = host.unload()?.filter((node) => this.#local.topology.has(node));
    this.#remove(host);
    this.#debts.remove(nextStartTarget, id);
    if (!creditors) return;
    // Work that waits for no node in particular waits for the directory.
    const waitsForDirectory = creditors.length === 0 || !this.directory.seemsUp;
    for (const creditor of waitsForDirectory ? [...creditors, directoryTarget] : creditors)
      this.#debts.add(creditor, id);
  }

  #remove(host: PartitionReplica): Call[] {
    const { id, name } = host.context.descriptor;
    this.awake.delete(id);
    if (this.#awakeByName.get(name) === id) this.#awakeByName.delete(name);
    return host.close();
  }

  #idOf(name: ByteString): number | undefined {
    return name === directoryName ? directoryId : (this.#awakeByName.get(name) ?? this.#catalog.idOf(name));
  }

  #stored(id: number): PartitionInfo | undefined {
    const about = this.#orDamaged(id, () => this.#catalog.infoOf(id));
    return about === "damaged" ? undefined : about;
  }

  #wake(
    id: number,
    news: PartitionInfo | undefined,
    loadedPartitionsMax = this.#local.has.tuning.loadedPartitionsMax,
  ): PartitionReplica | Absence {
    const host = this.awake.get(id) ?? this.#orDamaged(id, () => this.#load(id, news, loadedPartitionsMax));
    return host instanceof PartitionReplica && host.isReplaying ? "replaying" : host;
  }

  #wakeForOwnWork(id: number): PartitionReplica | Absence | "later" {
    const { tuning, observer } = this.#local.has;
    const host = this.#wake(id, undefined, Math.ceil((1 + ownWorkShare) * tuning.loadedPartitionsMax));
    if (host === "full") observer.count("own_work_put_off");
    return host === "full" || host === "replaying" ? "later" : host;
  }

  #load(id: number, news: PartitionInfo | undefined, loadedPartitionsMax: number): PartitionReplica | Absence {
    const local = this.#local;
    const stored = this.#catalog.infoOf(id);
    if (!stored && this.#catalog.isPurged(id)) return "buried";
    const about = stored ?? news ?? (id === directoryId ? local.genesis.directory : undefined);
    if (!about) return "unknown";
    if (this.awake.size >= loadedPartitionsMax && id !== directoryId) return "full";

    // Ids grow, and a name is given again only after its tombstone, so of two partitions the lower one is deleted.
    const { name } = about.birth;
    const namesake = this.#idOf(name) ?? id;
    if (namesake !== id) this.purge(Math.min(namesake, id), []);
    if (namesake > id) return "buried";

    const host = new PartitionReplica(this.#ports, this.restless, about, stored !== undefined);
    this.awake.set(id, host);
    this.#awakeByName.set(name, id);
    local.has.observer.count("partition_woke");
    if (id === directoryId) host.context.updateView(local.directoryView);
    return host;
  }

  /** A node whose promises are in doubt must not vote, so it takes no part in that partition at all. */
  #orDamaged<T>(id: number, read: () => T): T | "damaged" {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      const { observer, logger, clock } = this.#local.has;
      observer.count("partition_refused");
      if (clock.monotonicMs() - this.#refusedAtMs > 10_000) {
        this.#refusedAtMs = clock.monotonicMs();
        logger.error(
          { partitionId: id, cause: error.message },
          "a partition's records are damaged; this node does not vote in it",
        );
      }
      return "damaged";
    }
  }
}
