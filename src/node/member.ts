import type { Logger, Random } from "../base/environment.js";
import type { Membership } from "../cluster/membership.js";
import { Directories } from "../directory/directories.js";
import { MergedListings } from "../directory/merged-listings.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { isDirectoryId } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import { RowCache } from "../kv/row-cache.js";
import { ReadBudget } from "../partition/data/read-budget.js";
import { BackupFences } from "../partition/two-phase/backup-fences.js";
import { StuckTransactions } from "../partition/two-phase/stuck-transactions.js";
import { NodeLeases } from "../paxos/node-leases.js";
import { rightsIn, type RightsTable } from "../security/rights-table.js";
import type { Store } from "../storage/store.js";
import { unavailable, type Call } from "../wire/call.js";
import type { Envelope, Item } from "../wire/envelopes.js";
import {
  dispatch,
  isServedBy,
  requestTable,
  sizeOfRequest,
  type Handlers,
  type ServedBy,
} from "../wire/request-table.js";
import { Admission } from "./admission.js";
import { ClockCheck } from "./clock/clock-check.js";
import type { ClusterClock } from "./clock/cluster-clock.js";
import { FailureDetector } from "./failure-detector.js";
import { Health } from "./health.js";
import { Heartbeats } from "./heartbeats.js";
import { KnownCluster } from "./known-cluster.js";
import { Drain } from "./leadership/drain.js";
import { MembershipController } from "./membership/controller.js";
import { heldListings } from "./membership/held-listings.js";
import type { RequestMonitor } from "./monitor/request-monitor.js";
import { MachineRecorder } from "./membership/machine-recorder.js";
import type { Observer } from "./observer.js";
import { BatchedExports } from "./partitions/batched-exports.js";
import { Partitions } from "./partitions/partitions.js";
import { RedisPeers, type RedisPort } from "./redis/redis-peers.js";
import { problemWith } from "./request-checks.js";
import { TokenIssuer } from "./rights/token-issuer.js";
import type { Turn } from "./turn.js";
import { Sequences } from "./sequences.js";
import type { ClusterRecords } from "./starts/identity.js";
import { BatchReceiver, unsyncedBytesMax } from "./transport/batch-receiver.js";
import { BulkSender } from "./transport/bulk-sender.js";
import { PeerEndpoint } from "./transport/peer-endpoint.js";
import { PeerLinks } from "./transport/peer-link.js";
import type { PeerTransport } from "./transport/peer-transport.js";
import { Subscriptions } from "./watches/subscriptions.js";

interface MemberOptions {
  self: NodeId;
  machine: string | undefined;
  boot: number;
  bootedAtMs: number;
  records: ClusterRecords;
  config: ClusterConfig;
  tuning: Tuning;
  clock: ClusterClock;
  random: Random;
  turn: Turn;
  store: Store;
  peers: PeerTransport;
  observer: Observer;
  monitor: RequestMonitor;
  logger: Logger;
  redisPort: () => RedisPort | undefined;
  /** Takes a membership that the directory's replica at this node has applied. */
  adoptMembership: (membership: Membership) => void;
  /** Serves a request that has come from a peer, as one from a client is served. */
  handleCall: (call: Call) => void;
}

/**
 * The part of a node that exists only while it serves as a member of a cluster. It builds the parts that this takes, gives
 * each the others that it needs, and ticks them.
 */
export class Member {
  static readonly #handlers: Handlers<Member, ServedBy<"member">> = {
    renew: (self, call) => self.subscriptions.streams.handleRenew(call),
    awaitName: (self, call) => {
      if (self.cluster.clusterVersion >= 2) self.subscriptions.names.submit(call);
      else call.answer(unavailable(`${self.cluster.name} has not heard that the cluster's version has risen`));
    },
    awaitDue: (self, call) => self.partitions.consumers.submit(call),
    declineDue: (self, call) => self.partitions.consumers.decline(call),
    listTopic: (self, call) => self.partitions.consumers.list(call),
    takeFeed: (self, call) => self.partitions.feeds.handleTake(call),
    listFeeds: (self, call) => self.partitions.feeds.handleList(call),
    erase: (self, call) => self.partitions.erasures.submit(call),
    top: (self, call) => {
      const nameOf = (id: number): string | undefined => (isDirectoryId(id) ? undefined : self.#nameOf(id));
      call.answer(self.#options.monitor.top.report(call.request, nameOf));
    },
    deviceToken: (self, call) => self.#tokens.submit(call),
    userToken: (self, call) => self.#tokens.submit(call),
    exportMany: (self, call) => self.#exports.handleExport(call),
    checkCopies: (self, call) => self.#exports.handleCheck(call),
    fence: (self, call) => self.backupFences.submit(call),
    heldListings: (self, call) => call.answer(heldListings(self.cluster, self.partitions, call.request)),
    forsake: (self, call) => {
      const { store } = self.#options;
      self.partitions.purger.purge(call.request.partition);
      store.afterSync(store.position, () => call.answer({ type: "gone" }));
    },
  };

  readonly cluster: KnownCluster;
  readonly detector: FailureDetector;
  readonly health: Health;
  readonly heartbeats: Heartbeats;
  readonly admission: Admission;
  readonly peers: PeerTransport;
  readonly links: PeerLinks;
  readonly directory: Directories;
  readonly listings: MergedListings;
  readonly partitions: Partitions;
  readonly subscriptions: Subscriptions;
  readonly backupFences: BackupFences;
  readonly stuckTransactions: StuckTransactions;
  readonly redis: RedisPeers;
  readonly #options: MemberOptions;
  readonly #bulk: BulkSender;
  readonly #exports: BatchedExports;
  readonly #tokens: TokenIssuer;
  readonly #batches: BatchReceiver;
  readonly #peerEndpoint: PeerEndpoint;
  readonly #clockCheck: ClockCheck;
  readonly #controller: MembershipController;
  readonly #machineRecorder: MachineRecorder;
  #ticks = 0;

  constructor(options: MemberOptions) {
    const { self, boot, bootedAtMs, config, tuning, clock, random, turn, store, peers, observer, logger } = options;
    const detector = new FailureDetector({ self, boot, clock, tuning, logger });
    const cluster = new KnownCluster(self, config, options.records, detector.isUp);
    detector.updateTopology(cluster.topology);
    const health = new Health(cluster.name, store, tuning.diskStuckMs);
    const sequences = new Sequences(self, boot);
    const bulk = (peers.bulk = new BulkSender({ cluster, detector, peers, sequences, clock, tuning, observer }));
    this.#batches = new BatchReceiver({ peers, store, clock, observer });
    const links = new PeerLinks({ cluster, detector, peers, bulk, clock, random });
    this.#clockCheck = new ClockCheck({ boot, cluster, peers, store, clock, tuning, logger, observer });
    const { rpc } = links.open();
    const directory = new Directories({ rpc, cluster, detector, clock });
    this.#tokens = new TokenIssuer({ cluster, rpc, clock, random });
    const readBudget = new ReadBudget((action) => turn.last(action), tuning);
    this.subscriptions = new Subscriptions({ ...options, cluster, scheduler: turn, readBudget, directory, rpc });
    const admission = new Admission({
      name: cluster.name,
      tuning,
      background: store.background,
      monitor: options.monitor,
      loadOf: (id) => this.partitions.loaded.get(id)?.load,
      searchCount: () => this.partitions.resolver.searchCount,
    });
    const leases = new NodeLeases(self, boot, () => clock.monotonicMs());
    this.backupFences = new BackupFences(clock);
    this.stuckTransactions = new StuckTransactions(clock);
    this.partitions = new Partitions({
      ports: {
        boot,
        bootedAtMs,
        tuning,
        random,
        logger,
        observer,
        top: options.monitor.top,
        clock,
        scheduler: turn,
        health,
        counters: sequences,
        cluster,
        peers,
        rpc: links.open().rpc,
        acknowledger: this.#batches,
        peerActivity: detector,
        nodeSupport: leases,
        isSending: (to, id, kind) => bulk.isSendingPartition(to, id, kind),
        directory,
        directoryListener: {
          handleView: (view) => cluster.updateDirectoryView(view),
          handleMembership: options.adoptMembership,
        },
        store,
        rowCache: new RowCache(),
        readBudget,
        subscriptions: this.subscriptions.partitions,
        backupFences: this.backupFences,
        stuckTransactions: this.stuckTransactions,
      },
      cluster,
      detector,
      admission,
      observer,
      fileRules: config.partitions,
      feedsRpc: links.open().rpc,
    });
    this.#controller = new MembershipController({
      cluster,
      detector,
      rpc: links.open().rpc,
      directory,
      sweeps: {
        rpc: links.open().rpc,
        table: this.partitions.table,
        catalog: this.partitions.catalog,
        background: store.background,
        batchedMover: this.partitions.batchedMover,
      },
      config,
      bootedAtMs,
      clock,
      tuning,
      logger,
      observer,
    });
    this.#exports = new BatchedExports({ ...options, nodeSupport: leases }, cluster, this.partitions);
    this.#machineRecorder = new MachineRecorder({ ...options, cluster, rpc });
    this.#peerEndpoint = new PeerEndpoint({ cluster, peers, links, clock, observer }, options.handleCall);
    this.redis = new RedisPeers({ ...options, cluster, detector });
    this.heartbeats = new Heartbeats({ cluster, detector, health, leases, peers, clock, tuning });

    this.#options = options;
    this.cluster = cluster;
    this.detector = detector;
    this.health = health;
    this.admission = admission;
    this.peers = peers;
    this.links = links;
    this.directory = directory;
    this.listings = new MergedListings({ cluster, directories: directory, rpc, clock });
    this.#bulk = bulk;
    this.heartbeats.send();
    this.#scheduleTick();
  }

  get rights(): RightsTable {
    return rightsIn(this.cluster.membership);
  }

  /** The cluster's time. */
  get wallMs(): number {
    return this.#options.clock.wallMs();
  }

  get uptimeMs(): number {
    return this.#options.clock.monotonicMs() - this.#options.bootedAtMs;
  }

  receive({ from, boot, version, items, acknowledgements, batch }: Envelope): void {
    const { peers, clock } = this.#options;
    const [first] = items;
    peers.notePeerVersion(from, version);
    this.detector.handleEnvelope(from, boot, first?.kind === "pulse" ? first : undefined);
    this.heartbeats.sendIfOverdue(clock.monotonicMs());
    // A node that cannot write can promise nothing, and what it took in would only pile up.
    if (!this.health.canServe) return;
    const { router } = this.partitions;
    for (const each of acknowledgements ?? []) this.#batches.handleAcknowledgement(from, each, router);
    if (batch) this.#batches.handleBatch(from, boot, batch, router);
    for (const item of items) this.#handleItem(from, item);
  }

  /** Checks a call that the node does not serve itself, admits it, and routes it. */
  serve(call: Call): void {
    const { cluster, health, admission } = this;
    const { request } = call;
    this.heartbeats.sendIfOverdue(call.arrivedAtMs);
    const problem = problemWith(request);
    if (problem) {
      call.answer({ type: "refused", ...problem });
    } else if (!health.canServe) {
      call.answer(unavailable(health.diskProblem ?? `${cluster.name} is stopping`));
    } else if (request.type === "inspect" && request.version > cluster.membership.version) {
      call.answer(unavailable(`${cluster.name} has not heard of the latest change of the members`));
    } else if (requestTable[request.type].admission === "exempt") {
      this.#route(call, 0);
    } else {
      const overload = admission.nodeOverload(request);
      const bytes = sizeOfRequest(request);
      if (overload) call.answer(overload);
      else this.#route(admission.countAtNode(call, bytes), bytes);
    }
  }

  /** Takes in a later membership. The heartbeat tells all peers that there is one. */
  updateMembership(membership: Membership): void {
    const { cluster } = this;
    const { logger } = this.#options;
    const { topology: oldTopology, membership: old } = cluster;
    cluster.updateMembership(membership);
    this.detector.updateTopology(cluster.topology);
    this.peers.sentBatches.retain((node) => cluster.topology.has(node));
    this.partitions.handleMembershipChange(oldTopology, old);
    const { version, rules } = membership;
    const differs = (field: "zones" | "rules"): boolean =>
      JSON.stringify(old[field]) !== JSON.stringify(membership[field]);
    if (differs("zones")) logger.info({ version, members: cluster.topology.nodes.length }, "the members have changed");
    if (differs("rules")) logger.info({ version, rules }, "the rules for new partitions have changed");
    this.heartbeats.send();
  }

  /** Hands off the loaded partitions that this node leads, for up to `timeoutMs`, and then closes. */
  stop(timeoutMs: number, done: () => void): void {
    const { store, clock, logger } = this.#options;
    this.health.isStopping = true;
    this.partitions.balancer.close();
    this.partitions.feeds.prepareToStop();
    const ports = { loaded: this.partitions.loaded, jobs: store.background.jobs, clock, logger };
    new Drain(ports, timeoutMs, () => {
      this.close();
      done();
    }).start();
  }

  /** Stops at once. The last heartbeat tells the peers that this node is down. */
  close(): void {
    this.health.isStopped = true;
    this.#controller.close();
    this.subscriptions.close();
    this.redis.ports.close();
    this.links.close();
    this.partitions.close();
    this.peers.flush();
    this.#bulk.close();
    this.heartbeats.send();
  }

  #nameOf(id: number): string | undefined {
    return this.partitions.table.infoOf(id)?.birth.name;
  }

  #route(call: Call, bytes: number): void {
    const { router } = this.partitions;
    const { request } = call;
    if (isServedBy(call, "member")) dispatch(Member.#handlers, this, call);
    else if (isServedBy(call, "named")) router.submitNamed(call);
    else if ("partition" in request) router.submit(request.partition, call, bytes);
    else throw new Error(`"${request.type}" is for the node to serve, and has reached its member`);
  }

  #handleItem(from: NodeId, item: Item): void {
    const { store, peers, clock, observer } = this.#options;
    const { router, resolver } = this.partitions;
    switch (item.kind) {
      case "paxos":
        if (item.message.type === "accept" && item.message.values.length > 0)
          store.background.noteCall(clock.monotonicMs());
        if (item.message.type === "prepare") this.subscriptions.prepares.add(from, item.id, item.message.ballot[0]);
        if ("values" in item.message && store.pendingBytes > unsyncedBytesMax) observer.dropped("no_room");
        else router.receive(from, item);
        return;
      case "moveStep":
        if (item.step === "prepare")
          for (const { id } of item.entries) this.subscriptions.prepares.add(from, id, item.ballot[0]);
        if (store.pendingBytes > unsyncedBytesMax) return observer.dropped("no_room");
        return this.partitions.idleCopies.handleStep(from, item);
      case "moveStepTaken":
        return this.partitions.batchedMover.handleTaken(from, item);
      case "probe":
        return peers.sendNow(from, { kind: "probed", number: item.number });
      case "probed":
        return this.#bulk.handleProbed(from, item.number);
      case "find":
        return resolver.handleFind(from, item);
      case "found":
        return resolver.handleFound(from, item);
      case "request":
      case "answer":
        return this.#peerEndpoint.handleItem(from, item);
      case "askPrepares":
        return void peers.send(from, this.subscriptions.prepares.answer(from, item));
      case "prepares":
        return this.subscriptions.leadership.handlePrepares(from, item);
      case "erase":
        return this.partitions.erasures.handleErase(from, item);
      case "erased":
        return this.partitions.erasures.sender.handleErased(from, item);
      case "redisPort":
      case "redisMessages":
      case "redisBlocked":
        return this.redis.handleItem(from, item);
      case "askTime":
        return this.#clockCheck.handleAskTime(from, item);
      case "time":
        return this.#clockCheck.handleTime(from, item);
      case "pulse":
        return this.heartbeats.answer(from, item);
      case "support":
        return this.heartbeats.handleSupport(from, item);
      // These were handled with their envelope.
      case "who":
      case "verdict":
      case "members":
    }
  }

  /** Nodes tick together, by the wall clock, so that their heartbeats arrive in bunches and wake each process less often. */
  #scheduleTick(): void {
    const { clock, tuning } = this.#options;
    const elapsedTicks = clock.wallMs() / tuning.heartbeatMs;
    const tickNumber = Math.round(elapsedTicks) + 1;
    const delayMs = (tickNumber - elapsedTicks) * tuning.heartbeatMs;
    const dueAtMs = clock.monotonicMs() + delayMs;
    clock.after(delayMs, () => this.#tick(tickNumber, clock.monotonicMs() - dueAtMs));
  }

  #tick(tickNumber: number, lateMs: number): void {
    const { health } = this;
    if (health.isStopped) return;
    this.#scheduleTick();
    this.#ticks++;
    this.admission.tick(lateMs);
    this.#options.monitor.tick(lateMs, (id) => this.#nameOf(id));
    this.#options.store.background.tick(lateMs);
    this.detector.tick();
    this.heartbeats.tick(tickNumber);
    this.#clockCheck.tick();
    const startsOwnWork = !health.isStopping && health.diskProblem === undefined;
    this.partitions.tick(startsOwnWork, this.#ticks % 2 === 0);
    this.subscriptions.tick();
    this.redis.ports.tick();
    if (startsOwnWork) this.#controller.tick();
    if (startsOwnWork) this.#machineRecorder.tick();
  }
}
