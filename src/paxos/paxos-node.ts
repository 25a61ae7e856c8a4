import { PassiveRoles } from "./passive-roles.js";
import { higherOf, isAbove, isSame, withHop, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import { Candidate, type Forced } from "./recovery/candidate.js";
import type { Acceptor } from "./acceptor.js";
import type { Elector } from "./elector.js";
import type { Log } from "./log.js";
import type { CatchUp } from "./recovery/catch-up.js";
import type { PaxosHost, StateMachine, StateMachineFactory } from "./ports.js";
import { assert } from "../base/invariants.js";
import { LeaderElect, type Inheritance } from "./leader-election.js";
import { Claim, type TransferResult } from "./handoff.js";
import { Replication } from "./replication.js";
import type { Message, MessageOf, Term } from "./messages.js";
import { MirrorRepair } from "./recovery/mirror-repair.js";
import { ProgressCheck } from "./progress-check.js";
import { includes, isElectorateQuorum, isWriteQuorum } from "./quorums.js";
import { Leader } from "./leader.js";
import { compareTerms, type LeaderInfo } from "./view.js";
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
export class PaxosNode<Machine extends StateMachine = StateMachine> {
  readonly #roles: PassiveRoles<Machine>;
  readonly log: Log<Machine>;
  readonly acceptor: Acceptor;
  readonly elector: Elector;
  readonly catchUp: CatchUp;
  readonly watchdog: Watchdog;
  /** Where the last campaign found that requests should go. The caller takes it. */
  redirectTo: NodeId | undefined;
  readonly #context: PaxosHost;
  readonly #claim: Claim;
  readonly #progress = new ProgressCheck();
  /** Made when the copy is found damaged. */
  #mirrorRepair: MirrorRepair | undefined;
  #role: Candidate | LeaderElect | Leader<Machine> | undefined;
  /** A campaign ends when nothing has asked for a leader for a while. */
  #wantedUntilMs = -Infinity;

  constructor(context: PaxosHost, factory: StateMachineFactory<Machine>) {
    this.#roles = new PassiveRoles(context, factory);
    this.log = this.#roles.log;
    this.acceptor = this.#roles.replica;
    this.elector = this.#roles.elector;
    this.catchUp = this.#roles.fetcher;
    this.#context = context;
    this.#claim = new Claim(context);
    this.watchdog = new Watchdog(context, this.#roles.elector, this.#roles.log);
  }

  get leader(): Leader<Machine> | undefined {
    return this.#role instanceof Leader ? this.#role : undefined;
  }

  get candidate(): Candidate | undefined {
    return this.#role instanceof Candidate ? this.#role : undefined;
  }

  /** Whether this node has a ballot that it cannot use yet, or is about to be handed one. */
  get isLeaderElect(): boolean {
    return this.#role instanceof LeaderElect || (!this.leader && this.#claim.isFresh);
  }

  /** A mirror that has answered, and lacks slots that this damaged copy can no longer read. */
  get laggingMirror(): NodeId | undefined {
    return this.#mirrorRepair?.lagging;
  }

  /** Whether the partition must stay in memory. */
  get isBusy(): boolean {
    const { leader: tenure } = this;
    if (this.#roles.isBusy || this.watchdog.isBusy || this.isLeaderElect) return true;
    return tenure ? tenure.replication.isBusy || tenure.handoff !== undefined : this.#role !== undefined;
  }

  /** Whether `tick` has nothing to do until something is handled, or a node comes up or goes down. */
  get isQuiet(): boolean {
    const { fetcher, source } = this.#roles;
    return (this.leader?.isQuiet ?? !this.#role) && !fetcher.isBusy && !source.busy && this.watchdog.isQuiet;
  }

  /** Finds the leader, or becomes it. */
  findLeader(above: Ballot = this.#promise): void {
    this.#wantedUntilMs = this.#context.now() + this.#context.tuning.giveUpMs;
    if (!this.#role && !this.isLeaderElect) this.#campaign(above, undefined);
  }

  /** Rule 3: an operator's election. */
  forceElection(forced: Forced): void {
    this.#wantedUntilMs = this.#context.now() + this.#context.tuning.giveUpMs;
    if (!(this.#role instanceof LeaderElect) && !this.candidate?.isForced) this.#campaign(this.#promise, forced);
  }

  /** Takes up a term that this boot parked, if nothing has passed it since. */
  resumeLeadership(term: Term, lagging: NodeId[], learners: NodeId[]): void {
    const { log, replica, source } = this.#roles;
    if (!log.machine || log.applied < term.chosen || this.#isPassed(term)) return;
    const leader = new Replication(this.#context, log, replica, term, 0);
    leader.resume(lagging, learners);
    this.#role = new Leader(this.#context, leader, source, log.machine);
    this.#context.count("leader_woke");
  }

  /** Stops leading or standing. That is always safe, and costs an election at most. */
  stepDown(): void {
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
        return this.watchdog.handleHint(from);
      case "promise":
        return this.candidate?.election?.handlePromise(from, message);
      case "reject":
        return this.#handleReject(message);
      case "polled":
        this.candidate?.election?.electorate.handlePolled(from, message);
        return this.leader?.handle(from, message);
      case "accepted":
      case "taught":
      case "dropped":
      case "claim":
        return this.leader?.handle(from, message);
      case "fetch":
        return this.#roles.source.handleFetch(from, message, this.leader?.replication.copies);
      case "invite":
        if (this.#context.mayLead && this.#roles.log.isIntact) this.#claim.handleInvite(from, message);
        return;
      case "relinquish":
        return this.#handleRelinquish(from, message);
      case "drop":
        // A node that leads or is about to may be the only one to know that its copy is needed again.
        if (!this.leader && !this.isLeaderElect && !this.candidate?.election) this.#roles.handle(from, message);
        return;
      case "teach":
        // A former leader may still take this node for a mirror. A leader's copy advances only by its own quorum.
        if (!this.leader) this.#roles.handle(from, message);
        return;
      default:
        this.#roles.handle(from, message);
    }
  }

  cancelBackgroundWork(): void {
    this.#roles.close();
  }

  handleDamage(): void {
    this.#roles.handleDamage();
    this.stepDown();
    this.findLeader();
  }

  /** Ends every role for good, after `context.stopCause` has been set. The search for a leader starts an election. */
  stop(): void {
    this.#roles.close();
    this.#roles.log.stop();
    this.stepDown();
    this.findLeader();
  }

  tick(): void {
    this.#roles.tick();
    const role = this.#role;
    if (!(role instanceof LeaderElect)) role?.tick();
    if (role instanceof Leader && role.replication.isStuck) {
      this.#context.count("leader_gave_up");
      this.stepDown();
      this.findLeader();
    }
    if (role instanceof Candidate && !role.election && this.#context.now() > this.#wantedUntilMs) this.stepDown();
    if (this.watchdog.tick()) this.findLeader();
    const { log, fetcher } = this.#roles;
    if (!log.isIntact && this.candidate) (this.#mirrorRepair ??= new MirrorRepair(this.#context, log, fetcher)).tick();
  }

  advance(): void {
    this.#progress.check(this.#roles.log.machine);
    if (this.#role instanceof Candidate) this.#advanceCampaign(this.#role);
    if (this.#role instanceof LeaderElect) this.#advanceHeir(this.#role);
    if (this.#role instanceof Leader) this.#advanceTenure(this.#role);
  }

  get #promise(): Ballot {
    return higherOf(this.#roles.replica.promise, this.#roles.elector.promise);
  }

  get #canStand(): boolean {
    return this.#context.mayLead && this.#roles.log.isIntact;
  }

  #campaign(above: Ballot, forced: Forced | undefined): void {
    this.redirectTo = undefined;
    this.#role = new Candidate(this.#context, () => this.#canStand, above, forced);
  }

  #advanceCampaign(campaign: Candidate): void {
    const result = campaign.advance();
    if (!result) return;
    this.stepDown();
    if (result.type === "won") {
      this.#context.count("election_won");
      this.#inherit(result.inheritance);
      return;
    }
    this.redirectTo = result.type === "led" ? result.leader : result.candidate;
    const needsLeader = result.type === "referred" || !this.#roles.log.isIntact;
    if (needsLeader) this.#context.send(this.redirectTo, { type: "nudge", promise: this.#roles.replica.promise });
  }

  #inherit(inheritance: Inheritance): void {
    this.#role = new LeaderElect(this.#context, this.#roles.log, this.#roles.fetcher, inheritance);
  }

  #advanceHeir(heir: LeaderElect): void {
    if (this.#isPassed(heir.inheritance.term) || heir.hasFailed) {
      this.stepDown();
      this.findLeader();
    } else if (heir.isReady) {
      this.#takeOffice(heir.inheritance.term, heir.inheritance.open);
    }
  }

  #takeOffice(term: Term, open: Uint8Array[]): void {
    const context = this.#context;
    const { log, replica, fetcher, source } = this.#roles;
    assert(log.machine !== undefined, "a leader has a copy that is not damaged");
    assert(!isAbove(replica.promise, term.ballot), "a leader has not promised a higher ballot than its own");
    fetcher.cancel();
    context.updateView({ office: officeOf(term, context.self, context.boot) });
    const leader = new Replication(context, log, replica, term, open.length);
    this.#role = new Leader(context, leader, source, log.machine);
    leader.propose(open);
  }

  #advanceTenure(tenure: Leader): void {
    // Whatever serves this tenure holds its state machine, so the tenure ends if the copy is replaced.
    if (this.#isPassed(tenure.replication.term) || tenure.machine !== this.#roles.log.machine) {
      this.#depose(this.#promise);
      return;
    }
    const { applied } = this.#roles.log;
    assert(applied >= tenure.replication.term.chosen, "a leader has applied every slot that it knows to be chosen");
    const result = tenure.advance();
    if (result?.type === "deposed") this.#depose(result.promise);
    else if (result) this.#relinquish(tenure.replication.term, result);
  }

  /** Rule 7: the leader stops in the very step in which it gives the ballot away. */
  #relinquish(old: Term, { successor, boot, token, term, open }: Extract<TransferResult, { type: "ready" }>): void {
    const context = this.#context;
    this.stepDown();
    if (!isSame(term.ballot, old.ballot)) context.count("hop");
    if (successor === context.self) {
      this.#takeOffice(term, open);
      return;
    }
    context.count("handoff");
    context.updateView({ office: officeOf(term, successor, boot) });
    context.send(successor, { type: "relinquish", token, term, open });
  }

  #handleRelinquish(from: NodeId, relinquish: MessageOf<"relinquish">): void {
    const inheritance = this.#claim.spend(from, relinquish);
    // A replica has the last chosen values without knowing it, and the old leader may be gone before it could ask.
    if (inheritance) this.#roles.log.commit(inheritance.term.ballot, inheritance.term.chosen);
    if (inheritance && !this.#isPassed(inheritance.term))
      this.#inherit({ ...inheritance, term: { ...inheritance.term } });
  }

  #handleReject(reject: MessageOf<"reject">): void {
    this.candidate?.election?.handleReject(reject);
    const term = this.leader?.replication.term;
    if (term && isAbove(reject.promise, term.ballot)) this.#depose(reject.promise);
  }

  /** The rival may have lost or died since, so a deposed leader finds out, and stands again if need be. */
  #depose(promise: Ballot): void {
    this.#context.count("leader_deposed");
    this.stepDown();
    this.findLeader(higherOf(promise, this.#promise));
  }

  #handleAsk(from: NodeId, { serial }: MessageOf<"ask">): void {
    const { office, electorate } = this.#context.view;
    const { leader, boot, intent } = office;
    const isUp = (node: NodeId): boolean => this.#context.isUp(node);
    const standing = this.candidate?.election ? "candidate" : "none";
    this.#context.send(from, {
      type: "opinion",
      serial,
      role: this.leader?.replication.reachesQuorum
        ? "leader"
        : this.isLeaderElect || this.candidate?.election?.awaitsValues
          ? "heir"
          : standing,
      leaderUp: leader !== null && this.#context.isUp(leader, boot),
      able: this.#roles.log.isIntact,
      connected: this.#canStand && isWriteQuorum(intent, isUp) && isElectorateQuorum(electorate, isUp),
      promise: this.#promise,
      applied: this.#context.clusterVersion >= 2 ? this.#roles.log.applied : undefined,
    });
  }

  /** A repair must not wait for a leader, as there can be none while most copies are damaged. */
  #handleOpinion(from: NodeId, opinion: MessageOf<"opinion">): void {
    const { log, fetcher } = this.#roles;
    const { intent } = this.#context.view.office;
    const areReplicas = includes(intent, from) && includes(intent, this.#context.self);
    if (!log.isIntact && this.#context.stopCause === undefined && opinion.able && areReplicas) fetcher.start(from);
    this.#mirrorRepair?.handleOpinion(from, opinion);
    this.candidate?.handleOpinion(from, opinion);
  }

  #handleNudge(from: NodeId, { promise, frozen }: MessageOf<"nudge">): void {
    this.#context.send(from, { type: "hint" });
    const { leader: tenure } = this;
    if (!tenure) {
      this.findLeader(higherOf(promise, this.#promise));
      return;
    }
    const { term } = tenure.replication;
    if (isAbove(promise, withHop(term.ballot, term.hopMax))) {
      // Rule 3: the stray intent binds every later election until a higher ballot collects it.
      this.#context.count("stray_intent");
      this.stepDown();
      this.findLeader(promise);
      return;
    }
    // The successor is chosen already, so whatever groups are proposed, this finishes the move to it.
    const { electorate } = this.#context.view;
    if (frozen === electorate.generation && !tenure.isMovingElectorate) tenure.moveElectorate(electorate.groups);
    tenure.intentGc.remind(from);
    tenure.replication.resendView([from]);
  }

  /** Whether this node knows of a later holder than that of `term`, or has promised one. */
  #isPassed(term: Term): boolean {
    const { office } = this.#context.view;
    return isAbove(this.#roles.replica.promise, term.ballot) || compareTerms(office, term) > 0;
  }
}
