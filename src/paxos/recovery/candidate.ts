import { higherOf, noBallot, type Ballot } from "../ballot.js";
import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import { Election, type Inheritance } from "../leader-election.js";
import type { MessageOf } from "../messages.js";
import { includes, isSameIntent, nodesOf, type Intent } from "../quorums.js";
import { PreVote } from "./pre-vote.js";

/** A node waits for a rival candidate only this many times, as the rival may be stuck for good. */
const deferralsMax = 3;

export type CandidateResult =
  | { type: "won"; inheritance: Inheritance }
  | { type: "leaderFound"; leader: NodeId }
  /** There is no leader, and this node cannot become it. `candidate` can. */
  | { type: "referred"; candidate: NodeId };

/** An election on an operator's request. It skips the pre-vote, and declares these replicas. */
export interface ForcedElection {
  intent: Intent;
  /** The version of the policy that the replicas were picked under. */
  policyVersion: number;
}

/**
 * Finds the leader or becomes it (rule 3). It runs a pre-vote, then an election if the leader is gone. After a defeat
 * it backs off with jitter and starts again.
 */
export class Candidate {
  preVote: PreVote | undefined;
  election: Election | undefined;
  readonly #host: PaxosHost;
  readonly #canLead: () => boolean;
  #forced: ForcedElection | undefined;
  #declared: Intent | undefined;
  #promise: Ballot;
  #defeats = 0;
  #deferrals = 0;
  #resumeAtMs = 0;

  constructor(host: PaxosHost, canLead: () => boolean, promise: Ballot = noBallot, forced?: ForcedElection) {
    this.#host = host;
    this.#canLead = canLead;
    this.#promise = promise;
    this.#forced = forced;
    this.#begin();
  }

  get isForced(): boolean {
    return this.#forced !== undefined;
  }

  handleOpinion(from: NodeId, opinion: MessageOf<"opinion">): void {
    this.preVote?.handleOpinion(from, opinion);
  }

  tick(): void {
    this.preVote?.tick();
    this.election?.tick();
    if (!this.preVote && !this.election && this.#host.now() >= this.#resumeAtMs) this.#begin();
  }

  /** Acts on a pre-vote or an election that has ended. Returns a result once the search for a leader is over. */
  advance(): CandidateResult | undefined {
    if (this.election) return this.#advanceElection(this.election);
    const { preVote } = this;
    preVote?.maybeRestart();
    const result = preVote?.result(this.#deferrals < deferralsMax);
    if (!preVote || !result) return undefined;
    this.#promise = higherOf(this.#promise, preVote.promise);
    this.preVote = undefined;
    if (result.type === "leaderFound") return result;
    if (result.type === "contested") {
      this.#backOff(++this.#deferrals);
      return undefined;
    }
    const { self, view } = this.#host;
    if (includes(view.office.intent, self) && this.#canLead()) {
      this.#beginElection(view.office.intent);
      return undefined;
    }
    const [candidate] = result.eligible
      .filter((node) => node !== self)
      .sort((a, b) => this.#host.rttMs(a) - this.#host.rttMs(b));
    if (candidate !== undefined) return { type: "referred", candidate };
    this.#backOff(deferralsMax);
    return undefined;
  }

  #advanceElection(election: Election): CandidateResult | undefined {
    const { office, rules } = this.#host.view;
    // The answers can reveal that the partition has moved on, or may no longer be where this candidate would put it.
    const outdated = this.#forced
      ? rules.version !== this.#forced.policyVersion
      : !isSameIntent(office.intent, this.#declared ?? office.intent);
    if (outdated) this.#forced = undefined;
    else if (election.won) return { type: "won", inheritance: election.won };
    else if (!election.lostTo) return undefined;
    this.#promise = higherOf(this.#promise, election.lostTo ?? election.ballot);
    this.election = undefined;
    if (++this.#defeats > deferralsMax) this.#forced = undefined;
    // A forced election had no pre-vote to learn the highest ballot from. Its first defeat tells it, so retry at once.
    if (this.#forced && this.#defeats === 1) this.#begin();
    else this.#backOff(this.#defeats);
    return undefined;
  }

  #begin(): void {
    if (this.#forced) this.#beginElection(this.#forced.intent);
    else this.preVote = new PreVote(this.#host, this.#promise);
  }

  #beginElection(intent: Intent): void {
    this.#declared = intent;
    this.election = new Election(this.#host, intent, this.#promise);
  }

  #backOff(level: number): void {
    const host = this.#host;
    const timeoutMs = answerTimeoutMs(host, nodesOf(host.view.office.intent));
    this.#resumeAtMs = host.now() + timeoutMs * (0.25 + host.random()) * Math.min(level, 4);
  }
}
