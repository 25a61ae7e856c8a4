import { candidateOf, higherOf, isAbove, type Ballot } from "../ballot.js";
import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import type { MessageOf } from "../messages.js";
import { includes, isElectorateQuorum, isFenceQuorum, isWriteQuorum, nodesOf } from "../quorums.js";
import type { View } from "../view.js";

export type PreVoteResult =
  /** The leader itself said that it leads. */
  | { type: "leaderFound"; leader: NodeId }
  /** Another node is a candidate, or has won and is catching up. */
  | { type: "contested" }
  /** The leader is gone, and enough nodes answer for an election. `eligible` are the replicas that could win it. */
  | { type: "vacant"; eligible: NodeId[] };

/**
 * Asks whether the leader is really gone, and whether an election could succeed (rule 3). Asking changes nothing, while
 * even a lost election deposes the leader and leaves an intent that later elections must reach.
 */
export class PreVote {
  /** The highest promise that anyone has made, which a ballot must pass. */
  promise: Ballot;
  readonly #host: PaxosHost;
  readonly #opinions = new Map<NodeId, MessageOf<"opinion">>();
  #view: View;
  #serial: number;
  #sentAtMs = 0;

  constructor(host: PaxosHost, promise: Ballot) {
    this.promise = promise;
    this.#host = host;
    this.#view = host.view;
    this.#serial = host.nextSerial();
    this.#ask(this.#targets());
  }

  /** Whether some node can still reach the leader, though this one has not heard from it. */
  get leaderSeemsUp(): boolean {
    return [...this.#opinions.values()].some((opinion) => !this.#saysGone(opinion));
  }

  /** The nodes whose silence may be what keeps the pre-vote open. */
  get silentNodes(): NodeId[] {
    return this.#targets().filter((node) => !this.#opinions.get(node)?.able);
  }

  /** Whether the node has said that its copy is damaged or stopped. */
  cannotVote(node: NodeId): boolean {
    return this.#opinions.get(node)?.able === false;
  }

  /** The result, if the answers so far decide it. Without `heedCandidates`, other candidates do not count as rivals. */
  result(heedCandidates: boolean): PreVoteResult | undefined {
    const { leader } = this.#view.office;
    if (this.#view !== this.#host.view) return undefined;
    if (leader !== null && this.#opinions.get(leader)?.role === "leader") return { type: "leaderFound", leader };
    for (const [node, { role }] of this.#opinions) {
      const isRival = role === "heir" || (role === "candidate" && heedCandidates);
      if (isRival && node !== this.#host.self) return { type: "contested" };
    }
    const eligible = this.#eligible();
    return this.#isVacant() && eligible.length > 0 ? { type: "vacant", eligible } : undefined;
  }

  handleOpinion(from: NodeId, opinion: MessageOf<"opinion">): void {
    this.promise = higherOf(this.promise, opinion.promise);
    if (!this.maybeRestart() && opinion.serial === this.#serial) this.#opinions.set(from, opinion);
  }

  /** Starts again if the view has changed, since the answers were about the old leader. Returns whether it did. */
  maybeRestart(): boolean {
    if (this.#view === this.#host.view) return false;
    this.#view = this.#host.view;
    this.#serial = this.#host.nextSerial();
    this.#opinions.clear();
    this.#ask(this.#targets());
    return true;
  }

  /** Asks again, since answers change as nodes time out. */
  tick(): void {
    if (this.maybeRestart()) return;
    const targets = this.#targets().filter((node) => this.#host.isUp(node));
    if (this.#host.now() - this.#sentAtMs >= answerTimeoutMs(this.#host, targets) / 2) this.#ask(targets);
  }

  #isVacant(): boolean {
    const { office, electorate } = this.#view;
    const { intent } = office;
    const able = (node: NodeId): boolean => this.#opinions.get(node)?.able === true;
    const saysGone = (node: NodeId): boolean => {
      const opinion = this.#opinions.get(node);
      return opinion !== undefined && opinion.able && this.#saysGone(opinion);
    };
    // A promise above the last leader's ballot may belong to a live candidate, who must be heard first.
    const rival = isAbove(this.promise, this.#view.office.ballot) ? candidateOf(this.promise) : undefined;
    if (rival !== undefined && this.#host.isUp(rival) && !this.#opinions.has(rival)) return false;
    // Before the first leader there is nothing to fence.
    const fenced = this.#view.office.leader === null || isFenceQuorum(intent, saysGone);
    return fenced && isWriteQuorum(intent, able) && isElectorateQuorum(electorate, (node) => this.#opinions.has(node));
  }

  #saysGone(opinion: MessageOf<"opinion">): boolean {
    const { leader } = this.#view.office;
    return leader === null || !opinion.leaderUp || (this.#opinions.get(leader)?.role ?? "leader") !== "leader";
  }

  #eligible(): NodeId[] {
    const { intent } = this.#view.office;
    return [...this.#opinions]
      .filter(([node, { connected }]) => connected && includes(intent, node))
      .map(([node]) => node);
  }

  #targets(): NodeId[] {
    const { office, electorate } = this.#view;
    const nodes = new Set([...nodesOf(office.intent), ...nodesOf(electorate)]);
    if (office.leader !== null) nodes.add(office.leader);
    if (isAbove(this.promise, office.ballot)) nodes.add(candidateOf(this.promise));
    return [...nodes];
  }

  #ask(nodes: NodeId[]): void {
    this.#sentAtMs = this.#host.now();
    for (const node of nodes) this.#host.send(node, { type: "ask", serial: this.#serial });
  }
}
