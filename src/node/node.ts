import type { ClusterConfig } from "../model/cluster-config.js";
import { firstMembership, withRoundTripsOf, type Membership } from "../cluster/membership.js";
import { Topology, zonesOf } from "../cluster/topology.js";
import { clusterVersionOf, latestClusterVersion } from "../model/cluster-version.js";
import { nameOf } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import type { Bus, Clock, Logger, Random } from "../base/environment.js";
import type { Disk, DiskFormat } from "../storage/disk.js";
import { layout } from "../storage/layout.js";
import { Store } from "../storage/store.js";
import type { Envelope } from "../wire/envelopes.js";
import type { FileReport } from "../wire/file-report.js";
import type { DiskUsage, NodeReport, NodeStatus } from "../wire/reports.js";
import type { Answer } from "../wire/requests.js";
import { isCallOf, unavailable, type Call, type CallOf } from "../wire/call.js";
import { collectPartitionStats } from "./partition-stats.js";
import { ClusterClock } from "./clock/cluster-clock.js";
import { ClientEndpoint } from "./transport/client-endpoint.js";
import { takeIdentity, type Identity, type Members } from "./starts/identity.js";
import { Local, type Equipment } from "./local.js";
import { Member } from "./member.js";
import type { Observer } from "./observer.js";
import { withNewerRosterFields } from "./membership/older-commands.js";
import { PeerTransport } from "./transport/peer-transport.js";
import { explainOutsider, outsiderAs, type Outsider } from "./membership/non-member.js";
import { CloneGuard } from "./starts/clone-guard.js";
import { OwnStart } from "./starts/own-start.js";
import { Turn } from "./scheduler.js";

/** The calls that a node keeps while its peers check its start. Clients send any others again. */
const heldCallsMax = 256;

/** What the process around a node knows, for its status. */
export interface Vitals {
  version: string;
  disk: DiskUsage | null;
  overloaded: boolean;
}

export interface NodeOptions {
  name: string;
  config: ClusterConfig;
  tuning: Tuning;
  clock: Clock;
  random: Random;
  disk: Disk & DiskFormat;
  observer: Observer;
  logger: Logger;
  vitals?: () => Vitals;
  /** Tells how the node's cluster file stands, which may take a look at the disk. */
  reportFile?: (withSettings: boolean, done: (report: FileReport) => void) => void;
}

/** One node, on whatever clock, disk and network it is given. It serves partitions once it is a member of a cluster. */
export class Node {
  member: Member | undefined;
  readonly store: Store;
  readonly #options: NodeOptions;
  readonly #zone: string;
  readonly #turn: Turn;
  readonly #identity: Identity;
  #link: { equipment: Equipment; counter: ClientEndpoint } | undefined;
  #joining = false;
  /** The latest that it has heard of the cluster, whether or not it belongs to that. */
  #members: Members | undefined;
  /** Whether its disk has ever served in that cluster. */
  #hasJoined: boolean;
  #askedAtMs = -Infinity;
  /** Rule 12. A node has these two from cluster version 2 on, and the guard only once its start is synced. */
  #ownStart: OwnStart | undefined;
  #guard: CloneGuard | undefined;
  /** Set while the peers check this start. */
  #heldCalls: Call[] | undefined;

  /** Throws if the disk holds another node's data. */
  constructor(options: NodeOptions) {
    const { name, config, clock, random, disk, observer } = options;
    this.#options = options;
    this.#zone = config.zones.find(({ nodes }) => nodes.includes(name))?.name ?? "";
    this.#turn = new Turn(clock);
    const storeClock: Clock = {
      monotonicMs: () => clock.monotonicMs(),
      wallMs: () => clock.wallMs(),
      after: (delayMs, action) => clock.after(delayMs, action),
      soon: (action) => this.#turn.last(action),
    };
    this.store = new Store(disk, storeClock, observer);
    this.#identity = takeIdentity(this.store, config, name, random);
    this.#members = this.#identity.members;
    this.#hasJoined = this.#members !== undefined;
    if (this.#members) this.#recordStart(this.#members.roster);
  }

  /** Rule 4: nothing is sent, and nothing heard, before the boot's number is synced. */
  start(peerBus: Bus, clientBus: Bus, started: () => void = () => undefined): void {
    const { config, tuning, random, observer, logger } = this.#options;
    const clock = new ClusterClock(this.#options.clock);
    const { self, boot } = this.#identity;
    const [store, turn, bootedAtMs] = [this.store, this.#turn, clock.monotonicMs()];
    store.afterSync(store.position, () => {
      const shared = { turn, random, observer };
      const post = new PeerTransport({ ...shared, self, boot, zone: this.#zone, bus: peerBus }, (envelope) =>
        this.#receive(envelope),
      );
      const serve = (call: Call): void => this.#serve(call);
      const adopt = (roster: Membership): void => this.#adopt(roster);
      const counter = new ClientEndpoint(
        { ...shared, self, zone: this.#zone, clock, bus: clientBus, bulk: () => post.local?.bulk },
        serve,
      );
      const equipment = { ...shared, self, boot, bootedAtMs, tuning, clock, store, post, logger, config, adopt, serve };
      this.#link = { equipment, counter };
      this.#takeUp(true, started);
    });
  }

  get state(): NodeStatus["state"] {
    if (this.#guard?.refusal !== undefined) return "stranger";
    if (this.#diskProblem !== undefined) return "disk-failed";
    if (this.#heldCalls) return "waiting";
    return this.member ? "up" : this.#outsider;
  }

  /** Why the node does not serve, if it does not. */
  get problem(): string | null {
    const { name } = this.#options;
    const problem = this.#guard?.refusal ?? this.#diskProblem;
    if (problem !== undefined || this.member) return problem ?? null;
    if (this.#heldCalls) return `${name} is asking its peers whether its data is current`;
    return explainOutsider(this.#outsider, name, this.#zone);
  }

  /** The members under whose name a refused process runs, this one included. */
  get refusedNames(): string[] {
    return this.#guard?.refusal === undefined ? (this.#guard?.refusedNames ?? []) : [this.#options.name];
  }

  /** It takes a pass over the awake partitions, which `state` and `problem` do not. */
  get status(): NodeReport {
    const { name, clock, vitals } = this.#options;
    const { member, state, problem } = this;
    const { awake, leading, damaged } = collectPartitionStats(member);
    const topology = member?.local.topology;
    const named = topology?.names.flatMap((each) => topology.nodeNamed(each) ?? []) ?? [];
    return {
      name,
      zone: this.#zone,
      state,
      problem,
      rttMs: null,
      awake,
      leading,
      damaged,
      stopped: member?.local.stopped.examples ?? [],
      refused: this.refusedNames,
      waiting: member?.load.calls ?? 0,
      unreachable: named.filter((node) => !member?.local.isUp(node)).map(nameOf),
      unheard: named.filter((node) => member?.local.detector.silent.includes(node)).map(nameOf),
      reachesDirectory: member?.partitions.directory.seemsUp ?? null,
      wallMs: clock.wallMs(),
      ...(vitals?.() ?? { version: null, disk: null, overloaded: false }),
    };
  }

  /** Hands over what it leads, and calls `done` once its last answers are on the bus. */
  stop(done: () => void): void {
    const finish = (): void => {
      this.#guard?.close();
      this.#link?.counter.close();
      this.store.close();
      done();
    };
    if (this.member) this.member.leave(finish);
    else finish();
  }

  get #diskProblem(): string | undefined {
    return this.member?.local.diskProblem ?? this.store.failure?.message;
  }

  get #outsider(): Outsider {
    return outsiderAs(this.#options.name, this.#members?.roster, this.#hasJoined && !this.#joining);
  }

  /** Rule 12: a node serves only while the roster lists this very incarnation. */
  get #isListed(): boolean {
    return this.#members !== undefined && new Topology(this.#members.roster.zones).has(this.#identity.self);
  }

  /** Serves as a member, if the stored roster says that it is one and, with `asksPeers`, they do not refuse it. */
  #takeUp(asksPeers: boolean, done: () => void): void {
    const members = this.#members;
    if (!this.#link || !members) {
      done();
      return;
    }
    const { equipment, counter } = this.#link;
    counter.cluster = equipment.post.cluster = members.genesis.id;
    counter.version = members.roster.version;
    equipment.post.announce(members.roster);
    if (!this.#isListed) {
      this.#warn();
      done();
      return;
    }
    const serve = (): void => {
      if (this.#guard?.refusal === undefined) {
        this.member = new Member(new Local(equipment, members));
        this.#options.logger.info({ cluster: members.genesis.name, boot: equipment.boot }, "serving");
      }
      const held = this.#heldCalls ?? [];
      this.#heldCalls = undefined;
      done();
      for (const call of held) this.#serve(call);
    };
    if (!this.#ownStart) {
      serve();
      return;
    }
    this.#heldCalls = [];
    this.#guardStart((guard) => {
      if (asksPeers) return guard.check(serve);
      guard.beginServing();
      serve();
    });
  }

  /** Rule 12: stores this start's token, once the roster's version allows that. */
  #recordStart(roster: Membership): void {
    if (this.#ownStart || clusterVersionOf(roster) < 2) return;
    const { boot, starts } = this.#identity;
    this.#ownStart = new OwnStart(this.store, boot, starts, this.#options.clock, this.#options.random);
    if (this.member) this.#guardStart((guard) => guard.beginServing());
  }

  #guardStart(then: (guard: CloneGuard) => void): void {
    this.store.afterSync(this.store.position, () => {
      if (!this.#link || !this.#members || !this.#ownStart) return;
      const topology = new Topology(withRoundTripsOf(this.#options.config, this.#members.roster.zones));
      this.#guard = new CloneGuard(this.#link.equipment, this.#ownStart, topology, {
        refused: () => this.#stopServing(),
        advanced: () => this.member?.pulseToAll(),
      });
      then(this.#guard);
    });
  }

  /** Another process may get the same calls and apply them, so this one must not even say that it has not. */
  #stopServing(): void {
    this.member?.halt();
    this.member = undefined;
    this.#link?.counter.discard();
  }

  #hearOf(members: Members, isInit = false, done: () => void = () => undefined): void {
    const known = this.#members;
    const isOther =
      clusterVersionOf(members.roster) > latestClusterVersion ||
      members.genesis.name !== this.#options.config.name ||
      (this.#hasJoined && members.genesis.id !== known?.genesis.id);
    if (
      isOther ||
      this.#hasJoined ||
      (known?.genesis.id === members.genesis.id && known.roster.version >= members.roster.version)
    ) {
      if (!isOther) this.#adopt(members.roster);
      done();
      return;
    }
    const before = this.#outsider;
    this.#members = members;
    if (this.#link) this.#link.counter.version = members.roster.version;
    if (!this.#isListed) {
      if (this.#outsider !== before) this.#warn();
      done();
      return;
    }
    this.#hasJoined = this.#joining = true;
    this.store.writeRecord(layout.genesis, members.genesis);
    this.#storeRoster(members.roster);
    this.store.afterSync(this.store.position, () => {
      this.#joining = false;
      this.#takeUp(!isInit, done);
    });
  }

  /** The roster is stored before whatever follows from it, so no restart brings back the one without the other. */
  #adopt(roster: Membership): void {
    const { member } = this;
    if (!this.#members || !this.#link || roster.version <= this.#members.roster.version) return;
    // Only a member does what follows from a roster. The peers send it again when the check of this start is over.
    if (this.#heldCalls) return;
    this.#members = { ...this.#members, roster };
    this.#storeRoster(roster);
    this.#link.equipment.post.announce(roster);
    this.#link.counter.version = roster.version;
    this.#guard?.follow(new Topology(roster.zones));
    if (!member) return;
    member.follow(roster);
    if (this.#isListed) return;
    this.#turn.soon(() => {
      if (this.member !== member) return;
      member.halt();
      this.member = undefined;
      this.#warn();
    });
  }

  /** Rule 24: the data directory's format is never below the version of the roster in it. */
  #storeRoster(roster: Membership, format = clusterVersionOf(roster)): void {
    this.store.raiseFormat(format);
    this.store.writeRecord(layout.membership, roster);
    this.#recordStart(roster);
  }

  #raiseFormat(call: CallOf<"raiseFormat">): void {
    const { format } = call.request;
    if (!this.member || format > latestClusterVersion) {
      call.answer(unavailable(this.problem ?? `${this.#options.name} cannot read format ${format}`));
      return;
    }
    // Storing the roster again makes the commit that the format goes before.
    this.#storeRoster(this.member.local.roster, format);
    this.store.afterSync(this.store.position, () => call.answer({ type: "pong" }));
  }

  #warn(): void {
    this.#options.logger.warn({}, explainOutsider(this.#outsider, this.#options.name, this.#zone));
  }

  #receive(envelope: Envelope): void {
    const { from, cluster, version, items } = envelope;
    const { clock, observer } = this.#options;
    const post = this.#link?.equipment.post;
    const [first] = items;
    const isOwn = cluster === this.#members?.genesis.id;
    for (const item of first?.kind === "pulse" ? [] : items) {
      if (item.kind === "members") this.#hearOf({ genesis: item.genesis, roster: item.roster });
      else if (item.kind === "who" && this.#hasJoined && !this.#joining && this.#members)
        post?.send(from, { kind: "members", ...this.#members });
    }
    if (envelope.roster && isOwn && this.#hasJoined) this.#adopt(envelope.roster);
    const isBehind = isOwn ? version > (this.#members?.roster.version ?? 0) : !this.#members && cluster !== "";
    if (isBehind && clock.monotonicMs() - this.#askedAtMs > 250) {
      this.#askedAtMs = clock.monotonicMs();
      post?.send(from, { kind: "who" });
    }
    if (isOwn && !this.#admits(envelope)) return;
    const { member } = this;
    if (!member || (isBehind && first?.kind !== "pulse")) return;
    if (isOwn && member.local.topology.has(from)) member.receive(envelope);
    else if (first?.kind !== "who" && first?.kind !== "members") observer.dropped("misaddressed");
  }

  /** A node that has not heard of version 2 yet cannot judge a start, but can tell one that does not serve. */
  #admits(envelope: Envelope): boolean {
    if (this.#guard) return this.#guard.admit(envelope);
    const [first] = envelope.items;
    return (
      first?.kind !== "pulse" || ((first.phase ?? "serving") === "serving" && envelope.from !== this.#identity.self)
    );
  }

  #serve(call: Call): void {
    const { request } = call;
    if (this.#heldCalls) {
      if (this.#heldCalls.length < heldCallsMax) this.#heldCalls.push(call);
      return;
    }
    // To clients a refused process is as one that is down, so that they hear only the one that serves under this name.
    if (this.#guard?.refusal !== undefined && request.type !== "status" && request.type !== "hello") return;
    if (request.type === "ping") call.answer({ type: "pong" });
    else if (isCallOf(call, "status")) this.#tellStatus(call);
    else if (request.type === "hello") call.answer(this.#welcome());
    else if (isCallOf(call, "init")) this.#init(call);
    else if (isCallOf(call, "raiseFormat")) this.#raiseFormat(call);
    else if (!this.member) call.answer(unavailable(this.problem ?? ""));
    else {
      const completed = withNewerRosterFields(call, this.member.local.roster);
      if (completed) this.member.serve(completed);
      else call.answer(unavailable(`${this.#options.name} has not heard of the latest change of the members`));
    }
  }

  #tellStatus(call: CallOf<"status">): void {
    const { reportFile } = this.#options;
    const answer = (file?: FileReport): void => call.answer({ type: "status", status: this.status, file });
    if (reportFile) reportFile(call.request.withSettings ?? false, answer);
    else answer();
  }

  #welcome(): Answer {
    const { config } = this.#options;
    const roster = this.#members?.roster;
    if (!roster) return { type: "welcome", name: config.name, zone: this.#zone, version: null, zones: zonesOf(config) };
    const zones = withRoundTripsOf(config, roster.zones);
    // This node's own zone may be one that is not added yet, or is removed.
    const near = [
      this.#zone,
      ...new Topology(zonesOf(config)).zonesByDistance(this.#zone),
      ...zones.map(({ name }) => name),
    ];
    const zone = near.find((each) => zones.some(({ name }) => name === each)) ?? "";
    return { type: "welcome", name: config.name, zone, version: roster.version, zones };
  }

  #init(call: CallOf<"init">): void {
    const { config } = this.#options;
    const { self } = this.#identity;
    const given = call.request.genesis;
    const answer = (): void => {
      const genesis = this.#hasJoined && !this.#joining ? (this.#members?.genesis ?? null) : null;
      if (given?.zones[0]?.nodes[0] === self) this.member?.partitions.directory.warmUp();
      call.answer({
        type: "identity",
        node: self,
        name: config.name,
        genesis,
        zones: zonesOf(config),
        rules: config.partitions,
        clusterVersionMax: latestClusterVersion,
        dataFormat: this.store.format,
      });
    };
    if (given) this.#hearOf({ genesis: given, roster: firstMembership(given) }, true, answer);
    else answer();
  }
}
