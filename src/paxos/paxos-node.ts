import type { Report } from "../kv/state-machine.js";
import { PassiveRoles } from "./passive-roles.js";
import { higherOf, isAbove, isSame, withHop, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import { Candidate, type Forced } from "./recovery/candidate.js";
import { assert, type PaxosHost } from "./ports.js";
import { LeaderElect, type Inheritance } from "./leader-election.js";
import { Claim, type TransferResult } from "./handoff.js";
import { Replication } from "./replication.js";
import type { Message, MessageOf, Term } from "./messages.js";
import { MirrorRepair } from "./recovery/mirror-repair.js";
import { ProgressCheck } from "./progress-check.js";
import { includes, isElectorateQuorum, isWriteQuorum } from "./quorums.js";
import { Leader } from "./leader.js";
import { compareOffices, type LeaderInfo } from "./view.js";
import { Watchdog } from "./recovery/watchdog.js";

/** A stopped partition still helps to find or elect another leader, which needs neither its copy nor its vote. */
function isHandledWhenStopped(message: Message): boolean {
  return message.type === "poll"
    ? message.step.type === "read"
    : ["ask", "opinion", "nudge", "hint"].includes(message.type);
}

function officeOf({ ballot, turn, intent }: Term, leader: NodeId, boot: number): LeaderInfo {
  return { ballot, turn, leader, boot, intent };
}

/**
 * One partition at one node. Beside its roles as an acceptor the node has at most one of three: it campaigns, it is
 * the heir of a ballot and copies what it lacks, or it leads. The caller runs `advance` after every other call.
 */
export class PaxosNode {
  readonly acceptor: PassiveRoles;
  readonly vigil: Watchdog;
  /** Where the last campaign found that requests should go. The caller takes it. */
  found: NodeId | undefined;
  readonly #context: PaxosHost;
  readonly #claim: Claim;
  readonly #progress = new ProgressCheck();
  /** Made when the copy is found damaged. */
  #mirrorRepair: MirrorRepair | undefined;
  #role: Candidate | LeaderElect | Leader | undefined;
  /** A campaign ends when nothing has asked for a leader for a while. */
  #wantedUntilMs = -Infinity;

  constructor(context: PaxosHost, report: Report) {
    this.acceptor = new PassiveRoles(context, report);
    this.#context = context;
    this.#claim = new Claim(context);
    this.vigil = new Watchdog(context, this.acceptor.elector, this.acceptor.log);
  }

  get tenure(): Leader | undefined {
    return this.#role instanceof Leader ? this.#role : undefined;
  }

  get campaign(): Candidate | undefined {
    return this.#role instanceof Candidate ? this.#role : undefined;
  }

  /** Whether this node has a ballot that it cannot use yet, or is about to be handed one. */
  get isHeir(): boolean {
    return this.#role instanceof LeaderElect || (!this.tenure && this.#claim.isFresh);
  }

  /** A mirror that has answered, and lacks slots that this damaged copy can no longer read. */
  get laggingMirror(): NodeId | undefined {
    return this.#mirrorRepair?.lagging;
  }

  /** Whether the partition must stay in memory. */
  get isBusy(): boolean {
    const { tenure } = this;
    if (this.acceptor.isBusy || this.vigil.isBusy || this.isHeir) return true;
    return tenure ? tenure.leader.isBusy || tenure.transfer !== undefined : this.#role !== undefined;
  }

  /** Whether `tick` has nothing to do until something is handled, or a node comes up or goes down. */
  get isQuiet(): boolean {
    const { fetcher, source } = this.acceptor;
    return (this.tenure?.isQuiet ?? !this.#role) && !fetcher.busy && !source.busy && this.vigil.isQuiet;
  }

  /** Finds the leader, or becomes it. */
  seek(above: Ballot = this.#promise): void {
    this.#wantedUntilMs = this.#context.now() + this.#context.tuning.giveUpMs;
    if (!this.#role && !this.isHeir) this.#campaign(above, undefined);
  }

  /** Rule 3: an operator's election. */
  stand(forced: Forced): void {
    this.#wantedUntilMs = this.#context.now() + this.#context.tuning.giveUpMs;
    if (!(this.#role instanceof LeaderElect) && !this.campaign?.isForced) this.#campaign(this.#promise, forced);
  }

  /** Takes up a term that this boot parked, if nothing has passed it since. */
  resume(term: Term, lagging: NodeId[], learners: NodeId[]): void {
    const { log, replica, source } = this.acceptor;
    if (!log.machine || log.applied < term.chosen || this.#isPassed(term)) return;
    const leader = new Replication(this.#context, log, replica, term, 0);
    leader.resume(lagging, learners);
    this.#role = new Leader(this.#context, leader, source, log.machine);
    this.#context.count("leader_woke");
  }

  /** Stops leading or standing. That is always safe, and costs an election at most. */
  resign(): void {
    this.#role = undefined;
  }

  handle(from: NodeId, message: Message): void {
    if (this.#context.stopCause !== undefined && !isHandledWhenStopped(message)) return;
    switch (message.type) {
      case "ask":
        return this.#handleAsk(from, message);
      case "opinion":
        return this.#handleOpinion(from, message);
      case "nudge":
        return this.#handleNudge(from, message);
      case "hint":
        return this.vigil.handleHint(from);
      case "promise":
        return this.campaign?.election?.handlePromise(from, message);
      case "reject":
        return this.#handleReject(message);
      case "polled":
        this.campaign?.election?.electorate.handlePolled(from, message);
        return this.tenure?.handle(from, message);
      case "accepted":
      case "taught":
      case "dropped":
      case "claim":
        return this.tenure?.handle(from, message);
      case "fetch":
        return this.acceptor.source.handleFetch(from, message, this.tenure?.leader.copies);
      case "invite":
        if (this.#context.mayLead && this.acceptor.log.whole) this.#claim.handleInvite(from, message);
        return;
      case "relinquish":
        return this.#handleRelinquish(from, message);
      case "drop":
        // A node that leads or is about to may be the only one to know that its copy is needed again.
        if (!this.tenure && !this.isHeir && !this.campaign?.election) this.acceptor.handle(from, message);
        return;
      case "teach":
        // A former leader may still take this node for a mirror. A leader's copy advances only by its own quorum.
        if (!this.tenure) this.acceptor.handle(from, message);
        return;
      default:
        this.acceptor.handle(from, message);
    }
  }

  handleDamage(): void {
    this.acceptor.handleDamage();
    this.resign();
    this.seek();
  }

  /** Ends every role for good, after `context.stopCause` has been set. The search for a leader starts an election. */
  stop(): void {
    this.acceptor.close();
    this.acceptor.log.stop();
    this.resign();
    this.seek();
  }

  tick(): void {
    this.acceptor.tick();
    const role = this.#role;
    if (!(role instanceof LeaderElect)) role?.tick();
    if (role instanceof Leader && role.leader.isStuck) {
      this.#context.count("leader_gave_up");
      this.resign();
      this.seek();
    }
    if (role instanceof Candidate && !role.election && this.#context.now() > this.#wantedUntilMs) this.resign();
    if (this.vigil.tick()) this.seek();
    const { log, fetcher } = this.acceptor;
    if (!log.whole && this.campaign) (this.#mirrorRepair ??= new MirrorRepair(this.#context, log, fetcher)).tick();
  }

  advance(): void {
    this.#progress.check(this.acceptor.log.machine);
    if (this.#role instanceof Candidate) this.#advanceCampaign(this.#role);
    if (this.#role instanceof LeaderElect) this.#advanceHeir(this.#role);
    if (this.#role instanceof Leader) this.#advanceTenure(this.#role);
  }

  get #promise(): Ballot {
    return higherOf(this.acceptor.replica.promise, this.acceptor.elector.promise);
  }

  get #canStand(): boolean {
    return this.#context.mayLead && this.acceptor.log.whole;
  }

  #campaign(above: Ballot, forced: Forced | undefined): void {
    this.found = undefined;
    this.#role = new Candidate(this.#context, () => this.#canStand, above, forced);
  }

  #advanceCampaign(campaign: Candidate): void {
    const result = campaign.advance();
    if (!result) return;
    this.resign();
    if (result.type === "won") {
      this.#context.count("election_won");
      this.#inherit(result.inheritance);
      return;
    }
    this.found = result.type === "led" ? result.leader : result.candidate;
    const needsLeader = result.type === "referred" || !this.acceptor.log.whole;
    if (needsLeader) this.#context.send(this.found, { type: "nudge", promise: this.acceptor.replica.promise });
  }

  #inherit(inheritance: Inheritance): void {
    this.#role = new LeaderElect(this.#context, this.acceptor.log, this.acceptor.fetcher, inheritance);
  }

  #advanceHeir(heir: LeaderElect): void {
    if (this.#isPassed(heir.inheritance.term) || heir.hasFailed) {
      this.resign();
      this.seek();
    } else if (heir.isReady) {
      this.#takeOffice(heir.inheritance.term, heir.inheritance.open);
    }
  }

  #takeOffice(term: Term, open: Uint8Array[]): void {
    const context = this.#context;
    const { log, replica, fetcher, source } = this.acceptor;
    assert(log.machine !== undefined, "a leader has a copy that is not damaged");
    assert(!isAbove(replica.promise, term.ballot), "a leader has not promised a higher ballot than its own");
    fetcher.cancel();
    context.learn({ office: officeOf(term, context.self, context.boot) });
    const leader = new Replication(context, log, replica, term, open.length);
    this.#role = new Leader(context, leader, source, log.machine);
    leader.propose(open);
  }

  #advanceTenure(tenure: Leader): void {
    // Whatever serves this tenure holds its state machine, so the tenure ends if the copy is replaced.
    if (this.#isPassed(tenure.leader.term) || tenure.machine !== this.acceptor.log.machine) {
      this.#depose(this.#promise);
      return;
    }
    const { applied } = this.acceptor.log;
    assert(applied >= tenure.leader.term.chosen, "a leader has applied every slot that it knows to be chosen");
    const result = tenure.advance();
    if (result?.type === "deposed") this.#depose(result.promise);
    else if (result) this.#relinquish(tenure.leader.term, result);
  }

  /** Rule 7: the leader stops in the very step in which it gives the ballot away. */
  #relinquish(old: Term, { successor, boot, token, term, open }: Extract<TransferResult, { type: "ready" }>): void {
    const context = this.#context;
    this.resign();
    if (!isSame(term.ballot, old.ballot)) context.count("hop");
    if (successor === context.self) {
      this.#takeOffice(term, open);
      return;
    }
    context.count("handoff");
    context.learn({ office: officeOf(term, successor, boot) });
    context.send(successor, { type: "relinquish", token, term, open });
  }

  #handleRelinquish(from: NodeId, relinquish: MessageOf<"relinquish">): void {
    const inheritance = this.#claim.spend(from, relinquish);
    // A replica has the last chosen values without knowing it, and the old leader may be gone before it could ask.
    if (inheritance) this.acceptor.log.commit(inheritance.term.ballot, inheritance.term.chosen);
    if (inheritance && !this.#isPassed(inheritance.term))
      this.#inherit({ ...inheritance, term: { ...inheritance.term } });
  }

  #handleReject(reject: MessageOf<"reject">): void {
    this.campaign?.election?.handleReject(reject);
    const term = this.tenure?.leader.term;
    if (term && isAbove(reject.promise, term.ballot)) this.#depose(reject.promise);
  }

  /** The rival may have lost or died since, so a deposed leader finds out, and stands again if need be. */
  #depose(promise: Ballot): void {
    this.#context.count("leader_deposed");
    this.resign();
    this.seek(higherOf(promise, this.#promise));
  }

  #handleAsk(from: NodeId, { serial }: MessageOf<"ask">): void {
    const { office, electorate } = this.#context.view;
    const { leader, boot, intent } = office;
    const isUp = (node: NodeId): boolean => this.#context.isUp(node);
    const standing = this.campaign?.election ? "candidate" : "none";
    this.#context.send(from, {
      type: "opinion",
      serial,
      role: this.tenure?.leader.reachesQuorum
        ? "leader"
        : this.isHeir || this.campaign?.election?.awaitsValues
          ? "heir"
          : standing,
      leaderUp: leader !== null && this.#context.isUp(leader, boot),
      able: this.acceptor.log.whole,
      connected: this.#canStand && isWriteQuorum(intent, isUp) && isElectorateQuorum(electorate, isUp),
      promise: this.#promise,
      applied: this.#context.clusterVersion >= 2 ? this.acceptor.log.applied : undefined,
    });
  }

  /** A repair must not wait for a leader, as there can be none while most copies are damaged. */
  #handleOpinion(from: NodeId, opinion: MessageOf<"opinion">): void {
    const { log, fetcher } = this.acceptor;
    const { intent } = this.#context.view.office;
    const areReplicas = includes(intent, from) && includes(intent, this.#context.self);
    if (!log.whole && this.#context.stopCause === undefined && opinion.able && areReplicas) fetcher.start(from);
    this.#mirrorRepair?.handleOpinion(from, opinion);
    this.campaign?.handleOpinion(from, opinion);
  }

  #handleNudge(from: NodeId, { promise, frozen }: MessageOf<"nudge">): void {
    this.#context.send(from, { type: "hint" });
    const { tenure } = this;
    if (!tenure) {
      this.seek(higherOf(promise, this.#promise));
      return;
    }
    const { term } = tenure.leader;
    if (isAbove(promise, withHop(term.ballot, term.hopMax))) {
      // Rule 3: the stray intent binds every later election until a higher ballot collects it.
      this.#context.count("stray_intent");
      this.resign();
      this.seek(promise);
      return;
    }
    // The successor is chosen already, so whatever groups are proposed, this finishes the move to it.
    const { electorate } = this.#context.view;
    if (frozen === electorate.generation && !tenure.isMovingElectorate) tenure.moveElectorate(electorate.groups);
    tenure.collection.remind(from);
    tenure.leader.reintroduce([from]);
  }

  /** Whether this node knows of a later holder than that of `term`, or has promised one. */
  #isPassed(term: Term): boolean {
    const { office } = this.#context.view;
    return isAbove(this.acceptor.replica.promise, term.ballot) || compareOffices(office, term) > 0;
  }
}
