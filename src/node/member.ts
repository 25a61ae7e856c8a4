import type { Membership } from "../cluster/membership.js";
import type { NodeId } from "../model/node-id.js";
import type { Envelope, Item, ItemOf } from "../wire/envelopes.js";
import { largeCallBytes } from "../wire/sizes.js";
import { addsPartition, problemWith, shareOf, weightOfRequest } from "./admission.js";
import { clientIdPattern, isCallOf, unavailable, withAnswerHook, type Call } from "../wire/call.js";
import { ClockCheck } from "./clock/clock-check.js";
import { HeldRequests } from "./transport/held-requests.js";
import { ConcurrencyLimiter } from "./concurrency-limiter.js";
import type { Local } from "./local.js";
import { PartitionTable } from "./partition-table.js";
import { isFrontDoor } from "./transport/peer-link.js";
import { MembershipController } from "./membership/controller.js";

/** Proposals are dropped while this much waits for the disk. The leader sends them again, or the copy catches up. */
const unsyncedBytesMax = 64 * 1024 * 1024;
/** A node that is full still takes this many calls for each partition, so that the busy do not starve the quiet. */
const fairShareCalls = 8;
/** The requests to which background work yields. */
const clientsCalls = new Set(["write", "read", "list"]);
const handOverMsMax = 1500;

/** A node that belongs to a cluster: it watches its peers, admits requests, and passes both to its partitions. */
export class Member {
  readonly local: Local;
  readonly partitions: PartitionTable;
  /** The calls that the node holds, and their size. */
  readonly load = { calls: 0, bytes: 0 };
  readonly #intake: ConcurrencyLimiter;
  /** Of the other nodes' own clients. */
  readonly #held = new HeldRequests();
  readonly #warden: MembershipController;
  readonly #clockCheck: ClockCheck;
  #ticks = 0;
  #saidAll = "";
  #toldAllAtTick = 0;
  #pulsedAtMs = 0;
  #stopped = false;

  constructor(local: Local) {
    this.local = local;
    this.#clockCheck = new ClockCheck(local);
    this.partitions = new PartitionTable(local);
    this.#intake = new ConcurrencyLimiter(local.has.tuning);
    this.#warden = new MembershipController(local, this.partitions.directory);
    this.#pulse();
    this.#scheduleTick();
  }

  receive({ from, boot, version, items }: Envelope): void {
    this.local.has.post.noteVersion(from, version);
    const [first] = items;
    this.local.detector.handleEnvelope(from, boot, first?.kind === "pulse" ? first : undefined);
    this.#pulseIfOverdue(this.local.has.clock.monotonicMs());
    // A node that cannot write has nothing to promise, and what it took in would only pile up.
    if (this.#stopped || this.local.diskProblem !== undefined) return;
    for (const item of items) this.#receiveItem(from, item);
  }

  serve(call: Call): void {
    this.#pulseIfOverdue(call.arrivedAtMs);
    const { request } = call;
    const { name, diskProblem, has } = this.local;
    const problem = problemWith(request);
    const bytes = weightOfRequest(request);
    const { load } = this;
    const fullness = Math.max(load.calls / has.tuning.nodeCallsMax, load.bytes / has.tuning.nodeBytesMax);
    const own = "partition" in request ? this.partitions.awake.get(request.partition)?.load : undefined;
    // Watches that are parked count against other watches alone.
    const held = (request.type === "watch" ? own?.calls : own?.unparked) ?? 0;
    if (problem) {
      call.answer({ type: "refused", ...problem });
    } else if (diskProblem !== undefined || this.#stopped) {
      call.answer(unavailable(diskProblem ?? `${name} is stopping`));
    } else if (request.type === "inspect" && request.version > this.local.roster.version) {
      call.answer(unavailable(`${name} has not heard of the latest change of the members`));
    } else if (request.type === "forsake") {
      this.partitions.purge(request.partition, []);
      has.store.afterSync(has.store.position, () => call.answer({ type: "gone" }));
    } else if (fullness >= shareOf(request) * (held < fairShareCalls ? 1.25 : 1)) {
      call.answer({ type: "overloaded", message: `${name} has ${load.calls} requests waiting` });
    } else if (held === 0 && !this.#intake.hasRoom(this.partitions.busy) && addsPartition(request)) {
      call.answer({ type: "overloaded", message: `${name} is busy with ${this.partitions.busy} other partitions` });
    } else {
      if (clientsCalls.has(request.type)) has.store.background.noteCall(call.arrivedAtMs);
      load.calls++;
      load.bytes += bytes;
      const counted = withAnswerHook(call, (answer) => {
        load.calls--;
        load.bytes -= bytes;
        return answer;
      });
      if ("partition" in request) this.partitions.submit(request.partition, counted, bytes);
      else if (isCallOf(counted, "locate", "elect")) this.partitions.submitNamed(counted);
      else counted.answer({ type: "pong" });
    }
  }

  /** Hands over the partitions that are awake, tells the others that this node is down, and stops. */
  leave(done: () => void): void {
    const { clock } = this.local.has;
    const deadlineMs = clock.monotonicMs() + handOverMsMax;
    this.local.leaving = true;
    const attempt = (): void => {
      const leading = [...this.partitions.awake.values()].filter((host) => host.handOff()).length;
      if (leading > 0 && clock.monotonicMs() < deadlineMs) {
        clock.after(10, attempt);
        return;
      }
      this.halt();
      done();
    };
    attempt();
  }

  /** Stops at once, and tells the others that this node is down. */
  halt(): void {
    this.#stopped = true;
    this.#warden.close();
    for (const link of this.local.links.values()) link.close();
    this.partitions.close();
    this.local.has.post.flush();
    this.local.bulk.close();
    this.#pulse();
  }

  /** Sends a heartbeat to every zone now. */
  pulseToAll(): void {
    this.#saidAll = "";
    this.#pulse();
  }

  /** Takes in a later roster, and tells everyone that there is one. */
  follow(roster: Membership): void {
    const { topology: before, roster: old, has } = this.local;
    this.local.follow(roster);
    this.partitions.followRoster(before);
    const { version, rules } = roster;
    const differs = (field: "zones" | "rules"): boolean => JSON.stringify(old[field]) !== JSON.stringify(roster[field]);
    if (differs("zones"))
      has.logger.info({ version, members: this.local.topology.nodes.length }, "the members have changed");
    if (differs("rules")) has.logger.info({ version, rules }, "the rules for new partitions have changed");
    this.#pulse();
  }

  #receiveItem(from: NodeId, item: Item): void {
    const { partitions } = this;
    const { store, observer } = this.local.has;
    switch (item.kind) {
      case "paxos":
        if (item.message.type === "accept" && item.message.values.length > 0)
          store.background.noteCall(this.local.has.clock.monotonicMs());
        if ("values" in item.message && store.pendingBytes > unsyncedBytesMax) observer.dropped("no_room");
        else partitions.receive(from, item);
        return;
      case "probe":
        return this.local.has.post.sendNow(from, { kind: "probed", number: item.number });
      case "probed":
        return this.local.bulk.handleProbed(from, item.number);
      case "find":
        return partitions.lookup.handleFind(from, item);
      case "found":
        return partitions.lookup.handleFound(from, item);
      case "request":
        return item.onward === undefined ? this.#servePeer(from, item) : this.#relay(from, item.onward, item);
      case "answer":
        if (item.onward !== undefined) return this.#relay(from, item.onward, item);
        return this.local.links.get(item.client)?.handleAnswer(item.source ?? from, item);
      case "askTime":
        return this.#clockCheck.handleAsk(from, item);
      case "time":
        return this.#clockCheck.handleTime(from, item);
      case "who":
      case "verdict":
      case "pulse":
      case "members":
    }
  }

  #relay(source: NodeId, to: NodeId, item: ItemOf<"request" | "answer">): void {
    if (this.local.topology.has(to)) this.local.has.post.send(to, { ...item, onward: undefined, source });
  }

  #servePeer(from: NodeId, { client, address, number, request, source }: ItemOf<"request">): void {
    const { post, clock, observer } = this.local.has;
    if (!clientIdPattern.test(client)) return;
    const arrivedAtMs = clock.monotonicMs();
    const release = this.#held.hold(client, number);
    if (weightOfRequest(request) <= largeCallBytes) release();
    this.local.has.serve({
      client,
      zone: this.local.topology.zoneOf(source ?? from),
      request,
      arrivedAtMs,
      answer: (given) => {
        release();
        if (isFrontDoor(client)) observer.answered(request.type, given.type, clock.monotonicMs() - arrivedAtMs);
        const answer = this.#held.report(client, given);
        const ended = this.#held.hold(client, number);
        if (!post.send(from, { kind: "answer", client, address, number, answer, onward: source }, ended)) ended();
      },
    });
  }

  /** Nodes tick together, by the wall clock, so that their heartbeats arrive in bunches and wake each other less often. */
  #scheduleTick(): void {
    const { clock, tuning } = this.local.has;
    const beats = clock.wallMs() / tuning.heartbeatMs;
    const next = Math.round(beats) + 1;
    const delayMs = (next - beats) * tuning.heartbeatMs;
    const dueAtMs = clock.monotonicMs() + delayMs;
    clock.after(delayMs, () => this.#tick(next, clock.monotonicMs() - dueAtMs));
  }

  #tick(beat: number, lateMs: number): void {
    if (this.#stopped) return;
    const { remoteHeartbeatEvery } = this.local.has.tuning;
    this.#scheduleTick();
    this.#ticks++;
    if (beat % remoteHeartbeatEvery === 0 || this.#ticks - this.#toldAllAtTick >= remoteHeartbeatEvery)
      this.#saidAll = "";
    this.#intake.tick(this.partitions.busy, lateMs);
    this.local.detector.tick();
    this.#pulse();
    this.#clockCheck.tick();
    const isAble = !this.local.leaving && this.local.diskProblem === undefined;
    this.partitions.tick(isAble, this.#ticks % 2 === 0);
    if (isAble) this.#warden.tick();
  }

  /** No timer runs while a flood of input is handled, and a node that is that busy must not pass for dead. */
  #pulseIfOverdue(nowMs: number): void {
    if (!this.#stopped && nowMs - this.#pulsedAtMs > 1.5 * this.local.has.tuning.heartbeatMs) this.#pulse();
  }

  /** Other zones hear of a change at once, and otherwise seldom. */
  #pulse(): void {
    const { detector, diskProblem, has } = this.local;
    const pulse = {
      kind: "pulse",
      healthy: diskProblem === undefined && !this.#stopped,
      silent: detector.silent,
    } as const;
    const said = `${this.local.roster.version} ${String(pulse.healthy)} ${pulse.silent.length}`;
    has.post.pulse(pulse, said === this.#saidAll ? "zone" : "all");
    if (said !== this.#saidAll) this.#toldAllAtTick = this.#ticks;
    this.#saidAll = said;
    this.#pulsedAtMs = has.clock.monotonicMs();
  }
}
