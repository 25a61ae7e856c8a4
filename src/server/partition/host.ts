import type { Traffic } from "../../cluster/follow.js";
import { fromByteString } from "../../kv/byte-string.js";
import { DamageError } from "../../kv/encoding.js";
import { nameOf, type NodeId } from "../../protocol/ballot.js";
import { Instance } from "../../protocol/instance.js";
import type { Message } from "../../protocol/messages.js";
import { nodesOf } from "../../protocol/quorums.js";
import type { About } from "../../protocol/view.js";
import { holdMsMax, isCallOf, unavailable, type Call } from "../call.js";
import type { Catalog } from "../catalog.js";
import type { Local } from "../local.js";
import { Clerk, type Neighbours } from "./clerk.js";
import { PartitionContext } from "./context.js";
import { Lobby } from "./lobby.js";
import { Service } from "./service.js";
import { PartitionStorage } from "./storage.js";

/** One awake partition at one node. Everything that happens to it is a step, after which each part moves on. */
export class Host {
  readonly context: PartitionContext;
  readonly instance: Instance;
  /** The calls that it holds, and their size. */
  readonly load = { calls: 0, bytes: 0 };
  activeAtMs: number;
  readonly #catalog: Catalog;
  readonly #clerk: Clerk;
  readonly #restless: Set<Host>;
  readonly #lobby: Lobby;
  #service: Service | undefined;
  #traffic: Traffic = [];
  #woundDownAtMs: number | undefined;
  #deletedAtMs: number | undefined;
  #wasOwed = false;
  #reachesQuorum = true;
  #isRestless = true;
  #stepping = false;
  #closed = false;

  /** Throws `DamageError` if the node no longer knows what it has promised. */
  constructor(
    local: Local,
    catalog: Catalog,
    neighbours: Neighbours & { restless: Set<Host> },
    about: About,
    isStored: boolean,
  ) {
    const step = (action: () => void): void => this.#step(action);
    const storage = new PartitionStorage(local.has.store, catalog, about, isStored, step);
    this.context = new PartitionContext(local, storage, step);
    this.instance = new Instance(this.context, (command, outcome) => this.#service?.writes.report(command, outcome));
    if (!this.instance.acceptor.log.machine) this.#logDamage("found as the partition woke");
    this.activeAtMs = this.context.now();
    this.#catalog = catalog;
    this.#restless = neighbours.restless.add(this);
    this.#clerk = new Clerk(this.context, neighbours);
    this.#lobby = new Lobby(this.context, this.instance, neighbours);
    const parked = isStored ? catalog.unpark(about.birth.id, local.has.boot) : undefined;
    if (!parked) return;
    this.#traffic = parked.traffic;
    this.instance.resume(parked.term, parked.lagging, parked.learners);
    if (this.instance.tenure) this.#changeService();
  }

  get isBusy(): boolean {
    return this.load.calls > 0 || this.instance.isBusy;
  }

  /** Whether it can do without ticks until its next step, or until a node comes up or goes down. */
  get #isQuiet(): boolean {
    const service = this.#service;
    return (
      this.load.calls === 0 &&
      this.instance.isQuiet &&
      this.#lobby.isQuiet &&
      (!service || (service.steward.isSettled && service.following.isQuiet))
    );
  }

  receive(from: NodeId, message: Message, about: About | undefined): void {
    this.activeAtMs = this.context.now();
    this.#step(() => {
      if (about) this.context.learn(about.view);
      if (message.type === "teach") this.context.storage.keep();
      this.instance.handle(from, message);
      this.#service?.handle(from, message);
      // This elector may be the only node to know of the intent, and no request need ever wake it again.
      if (message.type === "poll" && this.instance.acceptor.elector.hasStray) this.#clerk.bookmark();
    });
  }

  submit(call: Call): void {
    this.activeAtMs = this.context.now();
    this.#step(() => this.#route(call));
  }

  learn(about: About): void {
    this.#step(() => this.context.learn(about.view));
  }

  /** For work that was owed: a leader takes it up by being awake, and a former one sees that there is a leader. */
  attend(): void {
    this.activeAtMs = this.context.now();
    this.#wasOwed = true;
    this.#step(() => this.instance.seek());
  }

  tick(): void {
    this.#step(() => {
      if (this.context.local.diskProblem !== undefined) this.#standDown();
      this.instance.tick();
      this.#advance();
      this.#lobby.tick();
      const service = this.#service;
      this.#reachesQuorum = service?.tenure.leader.reachesQuorum ?? true;
      if (!this.#reachesQuorum) service?.release(undefined);
      if (service) service.tick();
      else this.#helpBury();
    });
  }

  /** Half of its time in memory has passed without a request. */
  windDown(): void {
    if (this.#woundDownAtMs === this.activeAtMs) return;
    this.#woundDownAtMs = this.activeAtMs;
    if (this.#service) this.#step(() => this.instance.tenure?.leader.windDown());
  }

  /** For a node that is about to stop: hands the ballot to the nearest replica. Returns whether that is under way. */
  handOver(): boolean {
    const { context } = this;
    const { tenure } = this.instance;
    if (!tenure?.leader.reachesQuorum) return false;
    const [successor] = nodesOf(tenure.leader.term.intent)
      .filter((node) => node !== context.self && context.isUp(node))
      .sort((a, b) => context.rttMs(a) - context.rttMs(b));
    if (!tenure.transfer && successor !== undefined)
      this.#step(() => tenure.beginTransfer(successor, tenure.leader.term.intent));
    return successor !== undefined;
  }

  /** Leaves memory. Returns the nodes that unfinished work waits for, or undefined if there is none. */
  sleep(): NodeId[] | undefined {
    let creditors: NodeId[] | undefined;
    this.#step(() => {
      this.instance.acceptor.log.checkpoint(true);
      creditors = this.#service ? this.#park(this.#service) : this.#awaited();
      this.close();
    });
    this.close();
    return creditors;
  }

  /** Stops for good. Returns the calls that were waiting for a leader. */
  close(): Call[] {
    if (this.#closed) return [];
    this.#closed = true;
    this.#restless.delete(this);
    this.#standDown();
    this.#service?.release(null);
    this.#service = undefined;
    return this.#lobby.take();
  }

  /** A deletion that is chosen can be finished by any copy, which matters when the leader cannot reach the directory. */
  #helpBury(): void {
    const head = this.instance.acceptor.log.machine?.head;
    if (!head?.tombstone) return;
    this.#deletedAtMs ??= this.context.now();
    if (this.context.now() - this.#deletedAtMs > holdMsMax) this.#clerk.entomb(head.tombstone, head.settings.extras);
  }

  #standDown(): void {
    this.instance.acceptor.close();
    this.instance.resign();
  }

  #park({ tenure: { leader, collection }, steward, following }: Service): NodeId[] | undefined {
    const { self, boot, birth, view, local } = this.context;
    const { term, lagging, copies } = leader;
    const learners = [...copies].filter(([, { accepts }]) => !accepts).map(([node]) => node);
    if ((copies.get(self)?.matched ?? -1) >= leader.last) {
      this.#catalog.park(birth.id, { boot, term, lagging, learners, traffic: following.traffic });
    }
    if (steward.isSettled) return lagging.length > 0 ? lagging : undefined;
    const extras = this.instance.acceptor.log.machine?.head.settings.extras ?? [];
    const involved = [...extras, ...nodesOf(view.electorate), ...(steward.plan?.electorate.flat() ?? [])];
    return [...lagging, ...collection.undropped, ...involved.filter((node) => !local.isUp(node))];
  }

  /** A stray intent, or owed work that found no leader, is tried again when the nodes that it needs are up. */
  #awaited(): NodeId[] | undefined {
    const { hasUntoldStray } = this.instance.vigil;
    if (!hasUntoldStray && !this.#wasOwed) return undefined;
    const { view, local } = this.context;
    const { leader, boot, intent } = view.office;
    if (leader !== null && leader !== local.self && local.isUp(leader, boot))
      return hasUntoldStray ? [leader] : undefined;
    const down = [...nodesOf(intent), ...nodesOf(view.electorate), leader ?? local.self].filter(
      (node) => !local.isUp(node),
    );
    return down.length > 0 ? down : undefined;
  }

  #route(call: Call): void {
    const service = this.#service;
    const lobby = this.#lobby;
    if (isCallOf(call, "read", "list") && call.request.atLeast !== null) lobby.readStale(call, call.request.atLeast);
    else if (isCallOf(call, "elect")) lobby.elect(call);
    else if (isCallOf(call, "locate") && call.request.stale && lobby.locateCopy(call)) return;
    else if (!service) lobby.admit(call);
    else if (!this.#reachesQuorum && !service.tenure.leader.reachesQuorum) call.answer(unavailable(service.problem));
    else if (isCallOf(call, "write", "read", "list", "destroy", "describe", "verify", "order")) service.submit(call);
    else lobby.point(call, this.context.self);
  }

  #step(action: () => void): void {
    if (this.#closed) return;
    if (this.#stepping) {
      action();
      return;
    }
    this.#stepping = true;
    try {
      action();
      this.#advance();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.#logDamage(error.message);
      this.instance.handleDamage();
      this.#advance();
    } finally {
      this.#stepping = false;
    }
    this.#noteRest();
  }

  /** Deciding this now, while the partition is in the processor's cache, spares most partitions a tick. */
  #noteRest(): void {
    if (this.#closed || this.#isRestless !== this.#isQuiet) return;
    this.#isRestless = !this.#isRestless;
    if (this.#isRestless) this.#restless.add(this);
    else this.#restless.delete(this);
  }

  #advance(): void {
    if (this.#closed) return;
    this.instance.advance();
    if (this.instance.tenure !== this.#service?.tenure) this.#changeService();
    this.#lobby.advance();
    this.#service?.advance();
  }

  #changeService(): void {
    const { context } = this;
    const { tenure, acceptor } = this.instance;
    const { leader } = context.view.office;
    this.#traffic = this.#service?.following.traffic ?? this.#traffic;
    this.#service?.release(leader === null || (leader === context.self && !tenure) ? null : nameOf(leader));
    this.#service = undefined;
    if (!tenure || !acceptor.log.machine) {
      this.#traffic = [];
      return;
    }
    this.#service = new Service(context, tenure, acceptor.log.machine, this.#clerk, this.#traffic);
    for (const call of this.#lobby.take()) this.#route(call);
  }

  #logDamage(cause: string): void {
    const { local, birth } = this.context;
    local.has.logger.error({ partition: fromByteString(birth.name), cause }, "a copy is damaged");
  }
}
