/**
 * Joins the paper's sections into one node. It routes each message to the part that handles it, and moves the node from
 * one role to the next.
 */
import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import { Acceptor } from "./acceptor.js";
import { higherOf, isAbove, isSame, withHop, type Ballot } from "./ballot.js";
import { Elector } from "./elector.js";
import { firstTermOf } from "./first-leader.js";
import { HandoffClaim, relinquish, type ReadyHandoff } from "./handoff.js";
import { handleDrop } from "./intent-gc.js";
import type { Inheritance } from "./leader-election.js";
import { Leader, LeaderElect } from "./leader.js";
import { Log } from "./log.js";
import type { Message, MessageOf, Term } from "./messages.js";
import type { PaxosHost, StateMachine, StateMachineFactory } from "./ports.js";
import { ProgressCheck } from "./progress-check.js";
import { includes, isElectorateQuorum, isWriteQuorum } from "./quorums.js";
import { Candidate, type ForcedElection } from "./recovery/candidate.js";
import { CatchUpSource } from "./recovery/catch-up-source.js";
import { CatchUp } from "./recovery/catch-up.js";
import { MirrorRepair } from "./recovery/mirror-repair.js";
import { Scrubber } from "./recovery/scrubber.js";
import { needsWatchdog, Watchdog } from "./recovery/watchdog.js";
import { Replication, type Epochs } from "./replication.js";
import { sharedTerm } from "./shared-values.js";
import { compareTerms, leaderInfoOf } from "./view.js";

/** A stopped partition still helps to find or elect another leader, which needs neither its copy nor its promise. */
function isHandledWhenStopped(message: Message): boolean {
  return message.type === "poll"
    ? message.step.type === "read"
    : ["ask", "opinion", "nudge", "hint"].includes(message.type);
}

/**
 * The protocol for one partition at one node. The node is always an acceptor, an elector and a learner. Beside that it
 * has at most one role: candidate, then leader-elect while it catches up, then leader.
 *
 * The parts for rare events are built when they are needed, and dropped when they are done.
 *
 * `PaxosHost` in `ports.ts` says how to drive it. Above all, the host calls `advance` after every other call, unless
 * `isSteady` says that it need not.
 */
export class PaxosNode<Machine extends StateMachine = StateMachine> {
  readonly log: Log<Machine>;
  readonly acceptor: Acceptor;
  readonly elector: Elector;
  /** The node that requests should go to, as the last search for a leader found. The host reads and clears it. */
  redirectTo: NodeId | undefined;
  readonly #host: PaxosHost;
  readonly #progress = new ProgressCheck();
  #catchUp: CatchUp | undefined;
  #source: CatchUpSource | undefined;
  /** It stays after its run, as the asker may have missed the result. */
  #scrubber: Scrubber | undefined;
  #claim: HandoffClaim | undefined;
  #watchdog: Watchdog | undefined;
  #mirrorRepair: MirrorRepair | undefined;
  #role: Candidate | LeaderElect | Leader<Machine> | undefined;
  /** A candidate gives up at this time, unless something asks for a leader again. */
  #leaderWantedUntilMs = -Infinity;

  constructor(host: PaxosHost, factory: StateMachineFactory<Machine>) {
    this.#host = host;
    this.elector = new Elector(host);
    this.log = new Log(host, factory);
    this.acceptor = new Acceptor(host, this.log);
  }

  get leader(): Leader<Machine> | undefined {
    return this.#role instanceof Leader ? this.#role : undefined;
  }

  get candidate(): Candidate | undefined {
    return this.#role instanceof Candidate ? this.#role : undefined;
  }

  /** Whether this node has a ballot that it cannot use yet, or is about to be handed one. */
  get isLeaderElect(): boolean {
    return this.#role instanceof LeaderElect || (!this.leader && this.#claim?.isPending === true);
  }

  get isCatchingUp(): boolean {
    return this.#catchUp?.isBusy ?? false;
  }

  /** Whether this elector holds an orphan intent that the leader may not know of. */
  get hasUnreportedWork(): boolean {
    return this.elector.hasOrphanedWork && !this.#watchdog?.isOrphanAcknowledged;
  }

  /** A mirror that has answered, and lacks slots that this damaged copy can no longer read. */
  get laggingMirror(): NodeId | undefined {
    return this.#mirrorRepair?.lagging;
  }

  /** Whether the partition must stay in memory. */
  get isBusy(): boolean {
    const { leader } = this;
    if (this.isCatchingUp || this.#scrubber?.isBusy || this.acceptor.hasLeaseGrant) return true;
    if (this.#watchdog?.isBusy || this.isLeaderElect) return true;
    return leader ? leader.replication.isBusy || leader.handoff !== undefined : this.#role !== undefined;
  }

  /** Whether `tick` has nothing to do until something is handled, or a node comes up or goes down. */
  get isQuiet(): boolean {
    return (this.leader?.isQuiet ?? !this.#role) && !this.#hasRecoveryWork;
  }

  /**
   * Whether the node is a plain follower or leader, with nothing under way but replication. A follower's `handleAccept`
   * and the calls to a leader's `replication` then need no `advance`, unless they start a catch-up or apply a slot. After
   * a slot `checkProgress` is enough, if the state's settings and unfinished work are as before.
   */
  get isSteady(): boolean {
    return (this.leader?.isSteady ?? !this.#role) && !this.#hasRecoveryWork;
  }

  /** Finds the leader, or becomes it. */
  findLeader(above: Ballot = this.#promise): void {
    this.#leaderWantedUntilMs = this.#host.now() + this.#host.tuning.giveUpMs;
    if (!this.#role && !this.isLeaderElect) this.#becomeCandidate(above, undefined);
  }

  /** Starts an election on an operator's request, with no pre-vote (rule 3). */
  forceElection(forced: ForcedElection): void {
    this.#leaderWantedUntilMs = this.#host.now() + this.#host.tuning.giveUpMs;
    if (!(this.#role instanceof LeaderElect) && !this.candidate?.isForced) this.#becomeCandidate(this.#promise, forced);
  }

  /**
   * Leads again under a term that this start of the node saved when it unloaded the partition, unless it is superseded.
   */
  resumeLeadership(term: Term, lagging: NodeId[], learners: NodeId[], epochs: Epochs = []): void {
    const { log } = this;
    if (!log.machine || log.applied < term.chosen || this.#isSuperseded(term)) return;
    const replication = new Replication(this.#host, this, sharedTerm(term), 0);
    replication.resume(lagging, learners, epochs);
    this.#role = new Leader(this.#host, replication, log.machine);
    this.#host.count("leader_woke");
  }

  /**
   * Leads a partition that this start of the node has just created (rule 18). Call it at most once. It does nothing if an
   * election has got in first. The replicas hear of the partition with its first proposal, or else when the view is resent.
   */
  leadFirst(): void {
    const host = this.#host;
    const { log } = this;
    const term = firstTermOf(host.view.office, host.self, host.boot);
    if (!term || !log.machine || !this.#canLead || this.candidate?.election) return;
    if (isAbove(this.#promise, term.ballot) || log.applied > 0) return;
    this.#role = new Leader(host, new Replication(host, this, term, 0), log.machine);
    host.count("led_without_election");
  }

  /** Stops being a leader or a candidate. That is always safe, and costs an election at most. */
  stepDown(): void {
    this.#role = undefined;
  }

  handle(from: NodeId, message: Message): void {
    if (this.#host.stopCause !== undefined && !isHandledWhenStopped(message)) return;
    switch (message.type) {
      case "poll":
        return this.elector.handlePoll(from, message);
      case "polled":
        this.candidate?.election?.electorate.handlePolled(from, message);
        return this.leader?.handle(from, message);
      case "prepare":
        return this.acceptor.handlePrepare(from, message);
      case "promise":
        return this.candidate?.election?.handlePromise(from, message);
      case "reject":
        return this.#handleReject(message);
      case "accept":
        return this.handleAccept(from, message);
      case "teach":
        return this.#handleLearn(from, message);
      case "drop":
        return this.#handleDrop(from, message);
      case "accepted":
      case "dropped":
      case "claim":
        return this.leader?.handle(from, message);
      case "taught":
        if (this.leader) this.#source?.handleCaughtUp(from, message.applied);
        return this.leader?.handle(from, message);
      case "invite":
        if (!this.#canLead) return;
        return (this.#claim ??= new HandoffClaim(this.#host, this.log)).handleInvite(from, message);
      case "relinquish":
        return this.#handleRelinquish(from, message);

      case "ask":
        return this.#handleAsk(from, message);
      case "opinion":
        return this.#handleOpinion(from, message);
      case "nudge":
        return this.#handleNudge(from, message);
      case "hint":
        return this.#watchdog?.handleHint(from);
      case "fetch":
        return this.#openSource().handleFetch(from, message, this.leader?.replication.copies);
      case "copying":
        return this.#openSource().handleCopying(from);
      case "slots":
        return this.#handleSlots(from, message);
      case "rows":
        return this.#catchUp?.handleRows(message);
      case "refer":
        return this.#catchUp?.handleRefer(message);
      case "audit":
        return (this.#scrubber ??= new Scrubber(this.#host, this.log)).handleAudit(from, message);

      // The host handles these itself.
      case "audited":
      case "bury":
      case "buried":
        return;
      default:
        return message satisfies never;
    }
  }

  handleAccept(leader: NodeId, accept: MessageOf<"accept">): void {
    if (!this.acceptor.handleAccept(leader, accept)) return;
    const { log } = this;
    if (log.applied >= accept.chosen && log.hasState) return;
    // A copy may wait for its turn only while the others can commit without it.
    const isOther = (node: NodeId): boolean => node !== this.#host.self && this.#host.isUp(node);
    if (this.#role || !isWriteQuorum(this.#host.view.office.intent, isOther)) this.#openCatchUp().start(leader);
    else this.#openCatchUp().startPaced(leader, accept.chosen - log.applied);
  }

  /** Ends the catching up, the serving of it and the scrub that are under way. */
  cancelBackgroundWork(): void {
    this.#catchUp?.cancel();
    this.#source?.close();
    this.#scrubber?.close();
  }

  /** Stops serving this copy, because a row failed its checksum. The search for a leader also finds a repair. */
  handleDamage(): void {
    this.log.markDamaged();
    this.#scrubber?.handleDamage();
    this.#catchUp?.cancel();
    this.#source?.close();
    this.stepDown();
    this.findLeader();
  }

  /** Ends every role for good, after `host.stopCause` has been set. It then has another node elect itself. */
  stop(): void {
    this.cancelBackgroundWork();
    this.log.stop();
    this.acceptor.endEpoch();
    this.stepDown();
    this.findLeader();
  }

  tick(): void {
    this.#catchUp?.tick();
    this.#source?.tick();
    const role = this.#role;
    if (!(role instanceof LeaderElect)) role?.tick();
    if (role instanceof Leader && role.replication.isStuck) {
      this.#host.count("leader_gave_up");
      this.stepDown();
      this.findLeader();
    }
    if (role instanceof Candidate && !role.election && this.#host.now() > this.#leaderWantedUntilMs) this.stepDown();
    const { log, elector } = this;
    if (needsWatchdog(elector, log)) this.#watchdog ??= new Watchdog(this.#host, elector, log);
    if (this.#watchdog?.tick()) this.findLeader();
    if (!log.isIntact && this.candidate)
      (this.#mirrorRepair ??= new MirrorRepair(this.#host, log, this.#openCatchUp())).tick();
  }

  /** Changes the node's role if the last step has ended an election, a catch-up, a handoff or a term. */
  advance(): void {
    this.checkProgress();
    if (this.#role instanceof Candidate) this.#advanceCandidate(this.#role);
    if (this.#role instanceof LeaderElect) this.#advanceLeaderElect(this.#role);
    if (this.#role instanceof Leader) this.#advanceLeader(this.#role);
    this.#dropFinishedParts();
  }

  /** Asserts that the state has only moved forward. `advance` does this too. */
  checkProgress(): void {
    this.#progress.check(this.log.machine);
  }

  get #hasRecoveryWork(): boolean {
    return this.isCatchingUp || this.#source?.isBusy === true || needsWatchdog(this.elector, this.log);
  }

  #openCatchUp(): CatchUp {
    return (this.#catchUp ??= new CatchUp(this.#host, this.log));
  }

  #openSource(): CatchUpSource {
    return (this.#source ??= new CatchUpSource(this.#host, this.log));
  }

  #dropFinishedParts(): void {
    if (this.#mirrorRepair && this.log.isIntact) this.#mirrorRepair = undefined;
    if (!this.isCatchingUp) this.#catchUp?.endJob();
    // A leader-elect and a repair from a mirror each hold the catch-up.
    if (!this.isCatchingUp && !this.#mirrorRepair && !(this.#role instanceof LeaderElect)) this.#catchUp = undefined;
    if (!this.#source?.isBusy) this.#source = undefined;
    if (this.#watchdog?.isBusy === false && !needsWatchdog(this.elector, this.log)) this.#watchdog = undefined;
  }

  get #promise(): Ballot {
    return higherOf(this.acceptor.promise, this.elector.promise);
  }

  get #canLead(): boolean {
    return this.#host.mayLead && this.log.isIntact;
  }

  #becomeCandidate(above: Ballot, forced: ForcedElection | undefined): void {
    this.redirectTo = undefined;
    this.#role = new Candidate(this.#host, () => this.#canLead, above, forced);
  }

  #advanceCandidate(candidate: Candidate): void {
    const result = candidate.advance();
    if (!result) return;
    this.stepDown();
    if (result.type === "won") {
      this.#host.count("election_won");
      this.#becomeLeaderElect(result.inheritance);
      return;
    }
    this.redirectTo = result.type === "leaderFound" ? result.leader : result.candidate;
    const needsLeader = result.type === "referred" || !this.log.isIntact;
    if (needsLeader) this.#host.send(this.redirectTo, { type: "nudge", promise: this.acceptor.promise });
  }

  #becomeLeaderElect(inheritance: Inheritance): void {
    this.#role = new LeaderElect(this.#host, this.log, this.#openCatchUp(), inheritance);
  }

  #advanceLeaderElect(elect: LeaderElect): void {
    if (this.#isSuperseded(elect.inheritance.term) || elect.hasFailed) {
      this.stepDown();
      this.findLeader();
    } else if (elect.isReady) {
      this.#becomeLeader(elect.inheritance.term, elect.inheritance.open);
    }
  }

  /** Line 17 of Algorithm 1: the node leads, and first proposes the values that its election has found. */
  #becomeLeader(term: Term, open: Uint8Array[]): void {
    const host = this.#host;
    const { log, acceptor } = this;
    assert(log.machine !== undefined, "a leader has a copy that is not damaged");
    assert(!isAbove(acceptor.promise, term.ballot), "a leader has not promised a higher ballot than its own");
    this.#catchUp?.cancel();
    host.updateView({ office: leaderInfoOf(term, host.self, host.boot) });
    const replication = new Replication(host, this, sharedTerm(term), open.length);
    this.#role = new Leader(host, replication, log.machine);
    replication.propose(open);
  }

  #advanceLeader(leader: Leader): void {
    // The host's services hold the leader's state machine, so the term ends if a snapshot replaces that.
    if (this.#isSuperseded(leader.replication.term) || leader.machine !== this.log.machine) {
      this.#depose(this.#promise);
      return;
    }
    const { applied } = this.log;
    assert(applied >= leader.replication.term.chosen, "a leader has applied every slot that it knows to be chosen");
    if (this.#source) leader.handoff?.noteServed(this.#source.servedAtMs);
    const result = leader.advance();
    if (result?.type === "deposed") this.#depose(result.promise);
    else if (result) this.#finishHandoff(leader.replication.term, result);
  }

  /** Stops leading and gives the term away in one step, so that the two leaders never overlap (rule 7). */
  #finishHandoff(old: Term, handoff: ReadyHandoff): void {
    this.stepDown();
    if (!isSame(handoff.term.ballot, old.ballot)) this.#host.count("hop");
    if (handoff.successor === this.#host.self) this.#becomeLeader(handoff.term, handoff.open);
    else relinquish(this.#host, handoff);
  }

  #handleRelinquish(from: NodeId, message: MessageOf<"relinquish">): void {
    const inheritance = this.#claim?.handleRelinquish(from, message);
    if (!inheritance) return;
    this.#claim = undefined;
    if (!this.#isSuperseded(inheritance.term)) this.#becomeLeaderElect(inheritance);
  }

  /** Applies the chosen values that a leader sends to a learner: a mirror, or a node that is to become a replica. */
  #handleLearn(leader: NodeId, { version, first, values }: MessageOf<"teach">): void {
    // A former leader may still take this node for a mirror. A leader's copy advances only by its own quorum.
    if (this.leader) return;
    const { log, acceptor } = this;
    if (version <= acceptor.droppedVersion) {
      // A leader that wants the copy back must first say so under later settings.
      this.#host.sendSynced(leader, { type: "dropped", version: acceptor.droppedVersion });
      return;
    }
    log.learn(first, values);
    const behind = !log.machine || log.applied < first - 1 + values.length;
    if (behind) this.#openCatchUp().start(leader);
    this.#host.sendSynced(leader, { type: "taught", applied: log.applied, behind });
  }

  /** A copy that has caught up says so, because the leader resends to a lagging copy ever less often. */
  #handleSlots(source: NodeId, slots: MessageOf<"slots">): void {
    if (!this.#catchUp?.handleSlots(slots)) return;
    this.#host.sendSynced(source, { type: "taught", applied: this.log.applied, behind: false });
  }

  #handleDrop(from: NodeId, drop: MessageOf<"drop">): void {
    // A node that leads or is about to may be the only one to know that its copy is needed again.
    if (this.leader || this.isLeaderElect || this.candidate?.election) return;
    if (handleDrop(this.#host, this.log, this.acceptor, from, drop)) this.cancelBackgroundWork();
  }

  #handleReject(reject: MessageOf<"reject">): void {
    this.candidate?.election?.handleReject(reject);
    const term = this.leader?.replication.term;
    if (term && isAbove(reject.promise, term.ballot)) this.#depose(reject.promise);
  }

  /**
   * Steps down for a higher ballot, and looks for the new leader, since that ballot's candidate may have lost or died.
   */
  #depose(promise: Ballot): void {
    this.#host.count("leader_deposed");
    this.stepDown();
    this.findLeader(higherOf(promise, this.#promise));
  }

  /** Answers a pre-vote with what this node knows of the leader and of itself. */
  #handleAsk(from: NodeId, { serial }: MessageOf<"ask">): void {
    const { office, electorate } = this.#host.view;
    const { leader, boot, intent } = office;
    const isUp = (node: NodeId): boolean => this.#host.isUp(node);
    const otherRole = this.candidate?.election ? "candidate" : "none";
    this.#host.send(from, {
      type: "opinion",
      serial,
      role: this.leader?.replication.reachesQuorum
        ? "leader"
        : this.isLeaderElect || this.candidate?.election?.awaitsValues
          ? "heir"
          : otherRole,
      leaderUp: leader !== null && this.#host.isUp(leader, boot),
      able: this.log.isIntact,
      connected: this.#canLead && isWriteQuorum(intent, isUp) && isElectorateQuorum(electorate, isUp),
      promise: this.#promise,
      applied: this.#host.clusterVersion >= 2 ? this.log.applied : undefined,
    });
  }

  /**
   * Takes an answer to a pre-vote. A damaged copy starts its repair from any intact replica that answers, because there
   * can be no leader while most copies are damaged.
   */
  #handleOpinion(from: NodeId, opinion: MessageOf<"opinion">): void {
    const { log } = this;
    const { intent } = this.#host.view.office;
    const areReplicas = includes(intent, from) && includes(intent, this.#host.self);
    if (!log.isIntact && this.#host.stopCause === undefined && opinion.able && areReplicas)
      this.#openCatchUp().start(from);
    this.#mirrorRepair?.handleOpinion(from, opinion);
    this.candidate?.handleOpinion(from, opinion);
  }

  /** Another node reports work that needs a leader: an orphan intent, a half-moved electorate or a damaged copy. */
  #handleNudge(from: NodeId, { promise, frozen }: MessageOf<"nudge">): void {
    this.#host.send(from, { type: "hint" });
    const { leader } = this;
    if (!leader) {
      this.findLeader(higherOf(promise, this.#promise));
      return;
    }
    const { term } = leader.replication;
    if (isAbove(promise, withHop(term.ballot, term.hopMax))) {
      // A lost candidate's intent binds every later election. Win a higher ballot, so as to collect it (rule 3).
      this.#host.count("stray_intent");
      this.stepDown();
      this.findLeader(promise);
      return;
    }
    // The successor is chosen already, so whatever groups are proposed, this finishes the move to it.
    const { electorate } = this.#host.view;
    if (frozen === electorate.generation && !leader.isMovingElectorate) leader.moveElectorate(electorate.groups);
    leader.intentGc.resendGcBallot(from);
    leader.replication.resendView([from]);
  }

  /** Whether this node knows of a later term than `term`, or has promised a higher ballot. */
  #isSuperseded(term: Term): boolean {
    const { office } = this.#host.view;
    return isAbove(this.acceptor.promise, term.ballot) || compareTerms(office, term) > 0;
  }
}
