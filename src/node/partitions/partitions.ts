import type { Membership } from "../../cluster/membership.js";
import type { Topology } from "../../cluster/topology.js";
import { zoneDirectoryInfos } from "../../cluster/zone-directories.js";
import { NameResolver } from "../../directory/name-resolver.js";
import type { ClusterConfig } from "../../model/cluster-config.js";
import { PartitionReplica } from "../../partition/partition-replica.js";
import { LargeCopyLimiter } from "../../partition/placement/large-copy-limiter.js";
import type { NodePorts, PartitionOwner } from "../../partition/ports.js";
import { Catalog } from "../../partition/stores/catalog.js";
import { DeferredWork } from "../../partition/stores/deferred-work.js";
import { ExpiryIndex } from "../../partition/stores/expiry-index.js";
import { unavailable } from "../../wire/call.js";
import { LogCleaner } from "../../storage/log/cleaner.js";
import type { Admission } from "../admission.js";
import { IdleCopies } from "../batched-moves/idle-copies.js";
import { BatchedMover } from "../batched-moves/mover.js";
import { Erasures } from "../erasure/erasures.js";
import type { FailureDetector } from "../failure-detector.js";
import { ScrubSchedule } from "../integrity/scrub-schedule.js";
import { StoppedPartitions } from "../integrity/stopped-partitions.js";
import type { KnownCluster } from "../known-cluster.js";
import { LeaderBalancer } from "../leadership/balancer.js";
import type { Observer } from "../observer.js";
import { DueWork } from "./due-work.js";
import { IdleUnloader } from "./idle-unloader.js";
import { LaggingCopies } from "./lagging-copies.js";
import { Purger } from "./purger.js";
import { ReplicaGc } from "./replica-gc.js";
import { PartitionRouter } from "./router.js";
import { StatsCounter } from "./stats.js";
import { PartitionTable } from "./table.js";
import { Ticker } from "./ticker.js";
import { TopicIndex } from "../../partition/stores/topic-index.js";
import { layout } from "../../storage/layout.js";
import { Consumers } from "../topics/consumers.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import { Feeds } from "../feeds/feeds.js";

interface PartitionsOptions {
  /** The ports that the rest of the member provides. The others are made here. */
  ports: Omit<NodePorts, "catalog" | "expiryIndex" | "topicIndex" | "owner" | "stopped" | "largeCopies" | "feeds">;
  cluster: KnownCluster;
  detector: Pick<FailureDetector, "changes" | "isUp" | "bootOf">;
  admission: Admission;
  observer: Pick<Observer, "count" | "dropped">;
  /** The cluster file's rules for new partitions. */
  fileRules: ClusterConfig["partitions"];
  feedsRpc: RpcClient;
}

/** Builds the parts that look after a member's partitions, connects them to each other, and ticks them. */
export class Partitions {
  readonly table: PartitionTable;
  readonly catalog: Catalog;
  readonly router: PartitionRouter;
  readonly purger: Purger;
  readonly erasures: Erasures;
  readonly resolver: NameResolver;
  readonly scrubber: ScrubSchedule;
  readonly stats: StatsCounter;
  readonly balancer: LeaderBalancer;
  readonly stopped: StoppedPartitions;
  readonly consumers: Consumers;
  readonly topicIndex: TopicIndex;
  readonly feeds: Feeds;
  readonly idleCopies: IdleCopies;
  readonly batchedMover: BatchedMover;
  readonly #options: PartitionsOptions;
  readonly #ticker: Ticker;
  readonly #deferredWork: DeferredWork;
  readonly #unloader: IdleUnloader;
  readonly #dueWork: DueWork;
  readonly #replicaGc: ReplicaGc;
  readonly #logCleaner: LogCleaner;
  /** The failure detector's count of changes at the last tick, or -1 if the disk was failing. */
  #lastConditions = 0;

  constructor(options: PartitionsOptions) {
    const { cluster, admission, observer, fileRules } = options;
    const { boot, store, peers, directory, health, clock, tuning, logger } = options.ports;
    const catalog = new Catalog(store, cluster);
    const deferredWork = new DeferredWork(store, cluster.topology.nodes);
    const expiryIndex = new ExpiryIndex(store, layout.expiryIndex);
    const topicIndex = new TopicIndex(store);
    const stopped = new StoppedPartitions(logger, observer);
    const table = new PartitionTable({
      cluster,
      catalog,
      createReplica: (info, isStored): PartitionReplica => {
        this.idleCopies.forget(info.birth.id);
        return new PartitionReplica(ports, this.#ticker, info, isStored);
      },
      purge: (id) => this.purger.purge(id),
      clock,
      tuning,
      logger,
      observer,
    });
    const purger = new Purger({
      cluster,
      table,
      catalog,
      topicIndex,
      deferredWork,
      stopped,
      idleCopies: { forget: (id) => this.idleCopies.forget(id) },
      store,
      peers,
      subscriptions: options.ports.subscriptions,
      observer,
      noteRemoved: (name) => this.erasures.files.noteRemoved(name),
      redirect: (call) => this.router.redirect(call),
    });
    const router = new PartitionRouter({
      name: cluster.name,
      table,
      purger,
      admission,
      search: (call) => this.resolver.submit(call),
      observer,
    });
    const resolver = new NameResolver({ boot, cluster, peers, clock, tuning, observer, fileRules }, directory, router);
    const eraseKeptChanges = (name: string): void => feeds.erase(name);
    const erasures = new Erasures({ ...options.ports, cluster, purger, router, observer, eraseKeptChanges });
    const feeds: Feeds = new Feeds({
      ...options.ports,
      ...{ cluster, table, router, catalog, deferredWork, observer, index: topicIndex, rpc: options.feedsRpc },
      noteRemoved: (name) => erasures.files.noteRemoved(name),
    });
    const owner: PartitionOwner = {
      get loadedCount() {
        return table.loaded.size;
      },
      purge: (id, others) => purger.purge(id, others),
      announceDeletion: (birth, revision, done) => feeds.announceDeletion(birth, revision, done),
      handleDrop: (info) => erasures.handleDrop(info),
      eraseInBarredZones: (info) => erasures.eraseInBarredZones(info),
      reloadAfterCrash: (id) => deferredWork.addForNextStart(id),
      refreshView: (info) => resolver.refreshView(info),
    };
    const ports = {
      ...options.ports,
      catalog,
      expiryIndex,
      topicIndex,
      feeds,
      owner,
      stopped,
      largeCopies: new LargeCopyLimiter(),
    };

    this.#options = options;
    this.table = table;
    this.catalog = catalog;
    this.router = router;
    this.purger = purger;
    this.erasures = erasures;
    this.feeds = feeds;
    this.resolver = resolver;
    this.stopped = stopped;
    this.topicIndex = topicIndex;
    this.consumers = new Consumers({ cluster, detector: options.detector, table, index: topicIndex, clock, observer });
    const laggingCopies = new LaggingCopies({ loaded: table.loaded, jobs: store.background.jobs, health, clock });
    this.#ticker = new Ticker(table.loaded, clock, laggingCopies);
    this.#deferredWork = deferredWork;
    this.#unloader = new IdleUnloader({ cluster, table, deferredWork, directory, clock, tuning });
    this.idleCopies = new IdleCopies({ ports, table, unloader: this.#unloader, deferredWork });
    this.batchedMover = new BatchedMover({ ports, table, copies: this.idleCopies, deferredWork, observer });
    this.#dueWork = new DueWork({
      cluster,
      table,
      purger,
      expiryIndex,
      openTopicSlots: topicIndex.openSlots,
      deferredWork,
      directory,
      jobs: store.background.jobs,
      clock,
    });
    this.scrubber = new ScrubSchedule(
      { cluster, health, store, catalog, stopped, clock, tuning, logger, observer },
      (id, damage) => {
        const replica = table.loadForOwnWork(id);
        if (typeof replica !== "string") replica.handleDamage(damage);
      },
    );
    const { loaded } = table;
    const idleBehind = (node: string): number => deferredWork.counts.of(node);
    this.stats = new StatsCounter({ cluster, loaded, scrubber: this.scrubber, idleBehind, clock });
    const { jobs } = store.background;
    this.balancer = new LeaderBalancer({
      cluster,
      detector: options.detector,
      loaded,
      jobs,
      idleBehind,
      clock,
      observer,
    });
    this.#logCleaner = new LogCleaner({
      log: store.log,
      background: store.background,
      clock,
      tuning,
      release: (id, slot) => table.loaded.get(id)?.releaseSlot(slot),
    });
    this.#replicaGc = new ReplicaGc({ cluster, table, catalog, resolver });
    store.log.takesEntries ||= cluster.clusterVersion >= 2;
  }

  get loaded(): ReadonlyMap<number, PartitionReplica> {
    return this.table.loaded;
  }

  /** A node that is stopping, or whose disk fails, starts no work of its own. */
  tick(startsOwnWork: boolean, runsDeferredWork: boolean): void {
    const { detector, ports } = this.#options;
    // Any partition may have to act when a peer or the disk has changed, so all of them get a tick.
    const conditions = ports.health.diskProblem === undefined ? detector.changes : -1;
    const hasChanged = conditions !== this.#lastConditions;
    this.#lastConditions = conditions;
    this.#ticker.tick(hasChanged);
    this.#unloader.tick();
    this.batchedMover.tick();
    this.idleCopies.tick();
    this.#logCleaner.tick();
    this.resolver.tick();
    this.consumers.tick();
    if (!startsOwnWork) return;
    ports.directory.firstUses.tick((id) => this.catalog.idsWithData(id, 1)[0]);
    this.erasures.tick();
    this.feeds.tick();
    this.balancer.tick();
    this.#dueWork.runExpiry();
    if (!runsDeferredWork) return;
    if (this.#replicaGc.isDue && ports.directory.global.isWorthRetrying) this.#replicaGc.step();
    this.#dueWork.runDeferred();
  }

  /** `before` and `old` are the topology and the membership until this change. */
  handleMembershipChange(before: Topology, old: Membership): void {
    const { topology, membership, genesis, clusterVersion } = this.#options.cluster;
    this.#options.ports.store.log.takesEntries ||= clusterVersion >= 2;
    this.feeds.handleMembershipChange();
    for (const node of before.nodes) if (!topology.has(node)) this.#deferredWork.reopen(node);
    if ([...before.nodes, ...before.barred].some((node) => topology.isGone(node))) this.#replicaGc.begin();
    const { scheduler } = this.#options.ports;
    const infos = [{ birth: genesis.directory.birth, view: membership.directory }, ...zoneDirectoryInfos(membership)];
    // The directory's replica may be in the middle of the very step that has brought this change.
    for (const info of infos) {
      const directory = this.loaded.get(info.birth.id);
      if (directory) scheduler.soon(() => directory.updateView(info));
    }
    for (const { birth } of zoneDirectoryInfos(old))
      if (!infos.some((info) => info.birth.id === birth.id)) scheduler.soon(() => this.purger.purge(birth.id));
  }

  close(): void {
    this.scrubber.close();
    this.balancer.close();
    this.consumers.close();
    this.feeds.close();
    const answer = unavailable(`${this.#options.cluster.name} is stopping`);
    for (const replica of this.loaded.values()) for (const call of this.table.remove(replica)) call.answer(answer);
  }
}
