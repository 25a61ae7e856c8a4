import type { Bus, Clock, Logger, Random } from "../base/environment.js";
import { withRoundTripsOf, type Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { withWholeListings } from "../directory/released-listings.js";
import { machineInFile, type ClusterConfig } from "../model/cluster-config.js";
import type { Tuning } from "../model/tuning.js";
import type { Disk, DiskFormat } from "../storage/disk.js";
import { Store } from "../storage/store.js";
import { unavailable, type Call } from "../wire/call.js";
import type { Envelope } from "../wire/envelopes.js";
import type { NodeReport } from "../wire/reports.js";
import { isServedBy } from "../wire/request-table.js";
import { ClusterClock } from "./clock/cluster-clock.js";
import { CompactionRequests } from "./compaction-requests.js";
import { defaultStopTimeoutMs } from "./leadership/drain.js";
import { Member } from "./member.js";
import { withNewerMembershipFields } from "./membership/older-commands.js";
import { MembershipTracker } from "./membership/tracker.js";
import { RequestMonitor } from "./monitor/request-monitor.js";
import { NodeRequests, type ReportFile } from "./node-requests.js";
import type { Observer } from "./observer.js";
import type { RedisPort } from "./redis/redis-peers.js";
import { AuditLog } from "./rights/audit-log.js";
import { Gate } from "./rights/gate.js";
import { Turn } from "./turn.js";
import { CloneGuard } from "./starts/clone-guard.js";
import { loadIdentity, type ClusterRecords, type Identity } from "./starts/identity.js";
import type { OwnStart } from "./starts/own-start.js";
import { StartBarrier } from "./starts/start-barrier.js";
import { statusOf, type Vitals } from "./status.js";
import { ClientEndpoint } from "./transport/client-endpoint.js";
import { PeerTransport } from "./transport/peer-transport.js";

export interface NodeOptions {
  name: string;
  /** What fails together with this node. It overrides the cluster file. */
  machine?: string;
  config: ClusterConfig;
  tuning: Tuning;
  clock: Clock;
  random: Random;
  disk: Disk & DiskFormat;
  observer: Observer;
  logger: Logger;
  /** Where the audit log goes, if not to `logger`. */
  auditLogger?: Pick<Logger, "info">;
  vitals?: () => Vitals;
  reportFile?: ReportFile;
  /** Requests that take at least this long are logged. */
  slowMs?: number | undefined;
}

/** What a node has once `start` has connected it to the network. */
interface Connection {
  peers: PeerTransport;
  clients: ClientEndpoint;
  clock: ClusterClock;
  bootedAtMs: number;
}

/**
 * One node from its start to its stop, on whatever clock, disk and network it is given. It opens the store and the
 * transports, and has a `Member` for as long as the membership lists it and its peers have not refused its data.
 */
export class Node {
  member: Member | undefined;
  /** A node that serves Redis clients has this set before its start. */
  redisPort: RedisPort | undefined;
  readonly store: Store;
  readonly audit: AuditLog;
  readonly #gate: Gate;
  readonly #options: NodeOptions;
  readonly #zone: string;
  readonly #machine: string | undefined;
  readonly #turn: Turn;
  readonly #monitor: RequestMonitor;
  readonly #identity: Identity;
  readonly #tracker: MembershipTracker;
  readonly #startBarrier: StartBarrier;
  readonly #requests: NodeRequests;
  #connection: Connection | undefined;

  /** Throws if the disk holds another node's data. */
  constructor(options: NodeOptions) {
    const { name, config, clock, random, disk, observer, logger, reportFile } = options;
    const zone = config.zones.find(({ nodes }) => nodes.includes(name))?.name ?? "";
    this.#options = options;
    this.#zone = zone;
    const machine = (this.#machine = options.machine ?? machineInFile(config, name));
    this.#turn = new Turn(clock);
    this.#monitor = new RequestMonitor(clock, logger, options.slowMs);
    const store = (this.store = new Store(disk, clock, this.#turn, this.#monitor.observingSyncs(observer)));
    const identity = (this.#identity = loadIdentity(store, config, name, random));
    const { self, records } = identity;
    this.#startBarrier = new StartBarrier({
      identity,
      store,
      clock,
      random,
      createGuard: (start) => this.#createGuard(start),
    });
    const send: PeerTransport["send"] = (to, item) => this.#connection?.peers.send(to, item) ?? false;
    this.#tracker = new MembershipTracker(
      { self, zone, clusterName: config.name, store, clock, logger, send },
      records,
      {
        canAdopt: () => this.#connection !== undefined && !this.#startBarrier.isChecking,
        heard: ({ version }) => {
          if (this.#connection) this.#connection.clients.membershipVersion = version;
        },
        stored: (membership) => this.#startBarrier.maybeRecordStart(membership, this.member !== undefined),
        joined: (isFounding, done) => this.#maybeBecomeMember(!isFounding, done),
        adopted: (membership) => this.#handleMembershipChange(membership),
      },
    );
    this.audit = new AuditLog(options.auditLogger ?? logger, clock, observer);
    this.#gate = new Gate({
      ...options,
      audit: this.audit,
      fileRules: config.partitions,
      member: () => this.member,
      mayAnswer: () => this.#startBarrier.refusal === undefined,
      serve: (call) => this.#dispatch(call),
    });
    if (records) this.#gate.updateMembership(records.membership);
    const compactions = new CompactionRequests(name, store.compactor, logger);
    this.#requests = new NodeRequests({
      self,
      zone,
      machine,
      config,
      store,
      tracker: this.#tracker,
      node: this,
      reportFile,
      compactions,
    });
    if (records) this.#startBarrier.maybeRecordStart(records.membership, false);
  }

  /** Connects the node. It sends and receives nothing before the number of this boot is synced (rule 4). */
  start(peerBus: Bus, clientBus: Bus, started: () => void = () => undefined): void {
    const { random, observer } = this.#options;
    const { self, boot } = this.#identity;
    const clock = new ClusterClock(this.#options.clock);
    const bootedAtMs = clock.monotonicMs();
    this.store.afterSync(this.store.position, () => {
      const shared = { self, zone: this.#zone, turn: this.#turn, random, observer };
      const peers = new PeerTransport({ ...shared, boot, bus: peerBus }, (envelope) => this.#receive(envelope));
      const clients = new ClientEndpoint({ ...shared, clock, bus: clientBus, bulk: () => peers.bulk }, (call) =>
        this.#serve(call),
      );
      this.#connection = { peers, clients, clock, bootedAtMs };
      this.#turn.outputs = { peers, clients };
      this.#maybeBecomeMember(true, started);
    });
  }

  /** Hands off the partitions that the node leads, for up to `timeoutMs`. Calls `done` once its last answers are on the bus. */
  stop(done: () => void, timeoutMs = defaultStopTimeoutMs): void {
    const finish = (): void => {
      this.#gate.close();
      this.#startBarrier.close();
      this.#connection?.clients.close();
      this.store.close();
      done();
    };
    if (this.member) this.member.stop(timeoutMs, finish);
    else finish();
  }

  get state(): NodeReport["state"] {
    if (this.#startBarrier.refusal !== undefined) return "stranger";
    if (this.#diskProblem !== undefined) return "disk-failed";
    if (this.#startBarrier.isChecking) return "waiting";
    return this.member ? "up" : this.#tracker.nonMemberState;
  }

  /** Why the node does not serve, if it does not. */
  get problem(): string | null {
    const problem = this.#startBarrier.refusal ?? this.#diskProblem;
    if (problem !== undefined || this.member) return problem ?? null;
    if (this.#startBarrier.isChecking) return `${this.#options.name} is asking its peers whether its data is current`;
    return this.#tracker.nonMemberProblem;
  }

  /** The members under whose name a refused process runs, this one included. */
  get refusedNames(): string[] {
    return this.#startBarrier.refusal === undefined ? this.#startBarrier.refusedPeers : [this.#options.name];
  }

  /** Has the loaded partitions counted for `status`, within `waitMs`. `done` gets the time that this took. */
  countPartitions(waitMs: number, done: (tookMs: number) => void): void {
    const { clock } = this.#options;
    const startedAtMs = clock.monotonicMs();
    if (this.member) this.member.partitions.stats.refresh(waitMs, () => done(clock.monotonicMs() - startedAtMs));
    else done(0);
  }

  /** Call `countPartitions` first. */
  get status(): NodeReport {
    const { name, config, clock, vitals } = this.#options;
    const { state, problem, refusedNames: refused } = this;
    const own = {
      name,
      zone: this.#zone,
      givenMachine: this.#machine ?? null,
      state,
      problem,
      refused,
      wallMs: clock.wallMs(),
    };
    return statusOf(own, this.member, config.partitions, vitals?.());
  }

  /** Runs `action` once this turn has read its input, and in time for what the turn sends. */
  afterInput(action: () => void): void {
    this.#turn.soon(action);
  }

  get #diskProblem(): string | undefined {
    return this.member?.health.diskProblem ?? this.store.failure?.message;
  }

  /** Becomes a member if the stored membership lists this node and, with `asksPeers`, the peers do not refuse its start. */
  #maybeBecomeMember(asksPeers: boolean, done: () => void): void {
    const connection = this.#connection;
    const { records } = this.#tracker;
    if (!connection || !records) {
      done();
      return;
    }
    connection.clients.clusterId = connection.peers.clusterId = records.genesis.id;
    this.#announce(connection, records.membership);
    if (!this.#tracker.isListed) {
      this.#tracker.logNonMember();
      done();
      return;
    }
    this.#startBarrier.check(asksPeers, (heldCalls) => {
      if (this.#startBarrier.refusal === undefined) this.#becomeMember(connection, records);
      done();
      for (const call of heldCalls) this.#serve(call);
    });
  }

  #becomeMember({ peers, clock, bootedAtMs }: Connection, records: ClusterRecords): void {
    const { config, tuning, random, observer, logger } = this.#options;
    const { self, boot } = this.#identity;
    this.member = new Member({
      self,
      machine: this.#machine,
      boot,
      bootedAtMs,
      records,
      config,
      tuning,
      clock,
      random,
      turn: this.#turn,
      store: this.store,
      peers,
      observer,
      monitor: this.#monitor,
      logger,
      redisPort: () => this.redisPort,
      adoptMembership: (membership) => this.#tracker.adopt(membership),
      handleCall: (call) => this.#serve(call),
    });
    logger.info({ cluster: records.genesis.name, boot }, "serving");
  }

  #closeMember(): void {
    this.member?.close();
    this.member = undefined;
  }

  /** Has the gate enforce this membership, and the transports tell peers and clients of it. */
  #announce({ peers, clients }: Connection, membership: Membership): void {
    this.#gate.updateMembership(membership);
    peers.updateMembership(membership);
    clients.membershipVersion = membership.version;
  }

  #handleMembershipChange(membership: Membership): void {
    const { member } = this;
    if (this.#connection) this.#announce(this.#connection, membership);
    this.#startBarrier.updateTopology(new Topology(membership.zones));
    if (!member) return;
    member.updateMembership(membership);
    if (this.#tracker.isListed) return;
    // The node has been removed. One of its partitions may be in the middle of a step, so it closes after that.
    this.#turn.soon(() => {
      if (this.member !== member) return;
      this.#closeMember();
      this.#tracker.logNonMember();
    });
  }

  #createGuard(ownStart: OwnStart): CloneGuard | undefined {
    const { config, tuning, logger, observer } = this.#options;
    const { records } = this.#tracker;
    if (!this.#connection || !records) return undefined;
    const { peers, clients, clock } = this.#connection;
    const topology = new Topology(withRoundTripsOf(config, records.membership.zones));
    const options = { self: this.#identity.self, ownStart, peers, store: this.store, clock, tuning, logger, observer };
    return new CloneGuard(options, topology, {
      refused: () => {
        this.#closeMember();
        // Another process may get the same calls and apply them, so this one must not even answer that it has not.
        clients.discardAnswers();
      },
      advanced: () => this.member?.heartbeats.sendToAllZones(),
    });
  }

  #receive(envelope: Envelope): void {
    const kind = envelope.items[0]?.kind;
    const isOwnCluster = envelope.cluster === this.#tracker.records?.genesis.id;
    const isBehind = this.#tracker.handleEnvelope(envelope, isOwnCluster);
    if (isOwnCluster && !this.#startBarrier.admitEnvelope(envelope)) return;
    const { member } = this;
    if (!member || (isBehind && kind !== "pulse")) return;
    if (isOwnCluster && member.cluster.topology.has(envelope.from)) member.receive(envelope);
    else if (kind !== "who" && kind !== "members") this.#options.observer.dropped("misaddressed");
  }

  #serve(call: Call): void {
    if (this.#startBarrier.admitCall(call)) this.#gate.submit(call);
  }

  #dispatch(call: Call): void {
    if (isServedBy(call, "node")) this.#requests.submit(call);
    else if (!this.member) call.answer(unavailable(this.problem ?? ""));
    else {
      const completed = withNewerMembershipFields(call, this.member.cluster.membership);
      const served =
        completed && call.privilege !== "node" ? this.member.listings.wrap(withWholeListings(completed)) : completed;
      if (served) this.member.serve(served);
      if (!completed)
        call.answer(unavailable(`${this.#options.name} has not heard of the latest change of the members`));
    }
  }
}
