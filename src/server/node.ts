import type { DiskUsage, NodeStatus } from "../client/types.js";
import type { ClusterConfig } from "../cluster/config.js";
import { topologyOf, type Genesis } from "../cluster/genesis.js";
import { zonesOf } from "../cluster/topology.js";
import { nameOf } from "../protocol/ballot.js";
import type { Tuning } from "../protocol/tuning.js";
import type { Bus, Clock, Logger, Random } from "../runtime/environment.js";
import type { Disk } from "../storage/disk.js";
import { layout } from "../storage/layout.js";
import { Store } from "../storage/store.js";
import type { Envelope } from "../transport/envelopes.js";
import type { NodeReport } from "../transport/reports.js";
import type { Answer } from "../transport/requests.js";
import { isCallOf, unavailable, type Call, type CallOf } from "./call.js";
import { takeCensus } from "./census.js";
import { Counter } from "./counter.js";
import { takeIdentity, type Identity } from "./identity.js";
import { Local, type Equipment } from "./local.js";
import { Member } from "./member.js";
import type { Observer } from "./observer.js";
import { Post } from "./post.js";
import { Turn } from "./turn.js";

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
  disk: Disk;
  observer: Observer;
  logger: Logger;
  vitals?: () => Vitals;
}

/** One node, on whatever clock, disk and network it is given. It serves partitions once it is a member of a cluster. */
export class Node {
  member: Member | undefined;
  readonly store: Store;
  readonly #options: NodeOptions;
  readonly #zone: string;
  readonly #turn: Turn;
  readonly #identity: Identity;
  #link: { equipment: Equipment; counter: Counter } | undefined;
  #joining = false;
  #isStranger = false;
  #askedAtMs = -Infinity;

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
  }

  /** Rule 4: nothing is sent, and nothing heard, before the boot's number is synced. */
  start(peerBus: Bus, clientBus: Bus, started: () => void = () => undefined): void {
    const { name, config, tuning, clock, random, observer, logger } = this.#options;
    const { self, boot, genesis } = this.#identity;
    const [store, turn, bootedAtMs] = [this.store, this.#turn, clock.monotonicMs()];
    store.afterSync(store.position, () => {
      const shared = { turn, random, observer };
      const post = new Post({ ...shared, self, boot, zone: this.#zone, bus: peerBus }, (envelope) =>
        this.#receive(envelope),
      );
      const counter = new Counter({ ...shared, name, clock, bus: clientBus }, (call) => this.#serve(call));
      const equipment = {
        ...shared,
        self,
        boot,
        bootedAtMs,
        tuning,
        clock,
        store,
        post,
        logger,
        rules: config.partitions,
      };
      this.#link = { equipment, counter };
      if (genesis) this.#becomeMember(genesis);
      started();
    });
  }

  get state(): NodeStatus["state"] {
    if (this.#diskProblem !== undefined) return "disk-failed";
    return this.member ? "up" : this.#isStranger ? "stranger" : "uninitialized";
  }

  /** Why the node does not serve, if it does not. */
  get problem(): string | null {
    const { name } = this.#options;
    if (this.#diskProblem !== undefined || this.member) return this.#diskProblem ?? null;
    return this.#isStranger
      ? `${name} has started with an empty disk, so it is not the member of that name; its peers serve without it`
      : `${name} is not a member of a cluster yet; run "dpaxos init"`;
  }

  /** It takes a pass over the awake partitions, which `state` and `problem` do not. */
  get status(): NodeReport {
    const { name, clock, vitals } = this.#options;
    const { member, state, problem } = this;
    const { awake, leading, damaged } = takeCensus(member);
    return {
      name,
      zone: this.#zone,
      state,
      problem,
      rttMs: null,
      awake,
      leading,
      damaged,
      waiting: member?.load.calls ?? 0,
      unreachable: member?.local.topology.nodes.filter((node) => !member.local.isUp(node)).map(nameOf) ?? [],
      unheard: member?.local.detector.silent.map(nameOf) ?? [],
      reachesDirectory: member?.partitions.directory.seemsUp ?? null,
      wallMs: clock.wallMs(),
      ...(vitals?.() ?? { version: null, disk: null, overloaded: false }),
    };
  }

  /** Hands over what it leads, and calls `done` once its last answers are on the bus. */
  stop(done: () => void): void {
    const finish = (): void => {
      this.#link?.counter.flush();
      this.store.close();
      done();
    };
    if (this.member) this.member.leave(finish);
    else finish();
  }

  get #diskProblem(): string | undefined {
    return this.member?.local.diskProblem ?? this.store.failure?.message;
  }

  #becomeMember(genesis: Genesis): void {
    if (!this.#link) return;
    const { equipment, counter } = this.#link;
    counter.cluster = equipment.post.cluster = genesis.id;
    this.member = new Member(new Local(equipment, genesis, topologyOf(genesis, this.#options.config)));
    this.#options.logger.info({ cluster: genesis.name, boot: equipment.boot }, "serving");
  }

  /** Rule 12: a node joins only a cluster that lists this very incarnation. */
  #join(genesis: Genesis, joined: () => void): void {
    const { config, logger } = this.#options;
    const isListed = genesis.zones.some(({ nodes }) => nodes.includes(this.#identity.self));
    if (this.member || this.#joining || genesis.name !== config.name) {
      joined();
    } else if (!isListed) {
      if (!this.#isStranger)
        logger.warn({}, "this node's disk is empty, so it is not the member of its name, and stays out");
      this.#isStranger = true;
      joined();
    } else {
      this.#joining = true;
      this.store.writeRecord(layout.genesis, genesis);
      this.store.afterSync(this.store.position, () => {
        this.#becomeMember(genesis);
        joined();
      });
    }
  }

  #receive(envelope: Envelope): void {
    const { member } = this;
    const { from, cluster, items } = envelope;
    const { clock, observer } = this.#options;
    const post = this.#link?.equipment.post;
    const [first] = items;
    if (member) {
      const isPeer = cluster === member.local.genesis.id && member.local.topology.has(from);
      if (first?.kind === "who") post?.send(from, { kind: "genesis", genesis: member.local.genesis });
      else if (isPeer) member.receive(envelope);
      else observer.dropped("misaddressed");
    } else if (first?.kind === "genesis") {
      this.#join(first.genesis, () => undefined);
    } else if (!this.#isStranger && !this.#joining && clock.monotonicMs() - this.#askedAtMs > 250) {
      this.#askedAtMs = clock.monotonicMs();
      post?.send(from, { kind: "who" });
    }
  }

  #serve(call: Call): void {
    const { request } = call;
    if (request.type === "ping") call.answer({ type: "pong" });
    else if (request.type === "status") call.answer({ type: "status", status: this.status });
    else if (request.type === "hello") call.answer(this.#welcome());
    else if (isCallOf(call, "init")) this.#init(call);
    else if (this.member) this.member.serve(call);
    else call.answer(unavailable(this.problem ?? ""));
  }

  #welcome(): Answer {
    const { config } = this.#options;
    const topology = this.member?.local.topology;
    const zones = topology?.zones.map((name) => ({
      name,
      nodes: topology.nodesIn(name).map(nameOf),
      rttMs: topology.zones.map((other) => topology.rttMs(name, other)),
    }));
    return { type: "welcome", name: config.name, zone: this.#zone, zones: zones ?? zonesOf(config) };
  }

  #init(call: CallOf<"init">): void {
    const answer = (): void => {
      const genesis = this.member?.local.genesis ?? null;
      if (genesis?.zones[0]?.nodes[0] === this.#identity.self) this.member?.partitions.directory.recordMembers();
      call.answer({ type: "identity", node: this.#identity.self, name: this.#options.config.name, genesis });
    };
    if (call.request.genesis) this.#join(call.request.genesis, answer);
    else answer();
  }
}
