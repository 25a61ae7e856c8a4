/**
 * Section 4.3 and Algorithm 1, leader election with expanding quorums (rules 1 and 2). `Election` is the candidate's
 * side, and `recordIntent` that of an elector, one of the nodes that Q_le is drawn from. An acceptor answers `prepare`
 * as in plain Paxos (`acceptor.ts`).
 *
 * The paper: a candidate announces its intent, the replicas that it will commit on, to an election quorum. Election
 * quorums need only intersect each other (Definition 2). The answers list earlier intents, and the candidate expands its
 * quorum to intersect each of them.
 *
 *     Algorithm 1                                 here
 *     5      pick a proposal id                   `Election`'s constructor
 *     6      prepare(p, intent) to Q_le           the constructor's `declare`, and `recordIntent`
 *     7-8    prepare to the received intents      `#expand`
 *     9-10   a promise from every intent          `#maybeWin`
 *     11-16  take the highest accepted value      `Promises`
 *     17     go on to replication                 `won`
 *     19     terminate or retry                   `lostTo`; `recovery/candidate.ts` retries
 *
 * Departures:
 * - The paper's `prepare` is two messages: `declare` to electors, and `prepare` to acceptors. So electors hold no data,
 *   and the second round brings no further intents, which the paper would discard anyway.
 * - An intent here has several write quorums, so line 9 needs a node of each: a fence quorum (`quorums.ts`).
 * - An adopted value is proposed under the new ballot. Line 15 keeps the old one, which the promises now refuse.
 * - One election covers all slots. Promises report the applied slots by number, and the winner fetches those it lacks.
 * - The last leader's replicas are always asked in the first round, which section 4.6 offers as an option.
 */
import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import { higherOf, isAbove, isSame, type Ballot } from "./ballot.js";
import { ElectorateClient } from "./leader-zone.js";
import { noOp, type DeclaredIntents, type MessageOf, type Term } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { isFenceQuorum, isSameIntent, nodesOf, type Intent } from "./quorums.js";
import { leaseMsMax } from "./read-leases.js";
import { answerTimeoutMs, silenceMs } from "./timeouts.js";

/** An elector with this many intents refuses any new set of replicas, until a leader has collected the old ones. */
const intentsMax = 64;

/** What a new leader starts from: its term, and the values that it must propose first. */
export interface Inheritance {
  term: Term;
  /** The values for the slots after `term.chosen`, in order. */
  open: Uint8Array[];
  /** A node that has applied every slot up to `term.chosen`. */
  source: NodeId;
}

/** The elector's side of line 6. Returns its list with the intent added, or undefined if it refuses. */
export function recordIntent(list: DeclaredIntents, ballot: Ballot, intent: Intent): DeclaredIntents | undefined {
  if (isAbove(list.promise, ballot)) return undefined;
  if (list.intents.some((declared) => isSame(declared.ballot, ballot))) return list;
  // Promises from one set of replicas cover every ballot that declared that set. So only its two latest ballots are
  // kept, and the list stays short however long candidates compete. One would not do: a candidate skips its own entry,
  // and must still see that the set was declared before.
  const lastAlike = list.intents.findLast((declared) => isSameIntent(declared.intent, intent));
  if (!lastAlike && list.intents.length >= intentsMax) return undefined;
  const kept = list.intents.filter((declared) => declared === lastAlike || !isSameIntent(declared.intent, intent));
  return { promise: ballot, floor: list.floor, intents: [...kept, { ballot, intent }] };
}

/** The candidate's side: one attempt to win one ballot. */
export class Election {
  readonly ballot: Ballot;
  readonly electorate: ElectorateClient;
  /** Set once the attempt has failed: the promise that stood in the way, or its own ballot if it timed out. */
  lostTo: Ballot | undefined;
  won: Inheritance | undefined;
  readonly #host: PaxosHost;
  readonly #intent: Intent;
  readonly #asked = new Set<NodeId>();
  readonly #promises = new Promises();
  /** The replica that is asked for the values which the promises have left out. */
  #supplier: NodeId | undefined;
  readonly #startedAtMs: number;
  /** The intents that need a fence quorum of promises. Undefined until an electorate quorum has answered. */
  #earlierIntents: Intent[] | undefined;
  #sentAtMs: number;

  constructor(host: PaxosHost, intent: Intent, above: Ballot) {
    const { office } = host.view;
    this.#host = host;
    this.#intent = intent;
    this.ballot = host.ballotAbove(higherOf(above, office.ballot));
    this.#startedAtMs = this.#sentAtMs = host.now();
    host.count("election_started");
    this.electorate = new ElectorateClient(host);
    this.electorate.ask(
      { type: "declare", ballot: this.ballot, intent },
      (declared) => this.#expand(declared),
      (promise) => (this.lostTo = promise),
    );
    // The last leader's intent will be among the answers, so its replicas are asked now (section 4.6).
    this.#prepare(nodesOf(office.intent));
  }

  /** Whether it has its quorums, and waits only for values that the promises have left out. */
  get awaitsValues(): boolean {
    return this.#supplier !== undefined && this.#host.isUp(this.#supplier);
  }

  handlePromise(from: NodeId, promise: MessageOf<"promise">): void {
    if (!isSame(promise.ballot, this.ballot)) return;
    this.#promises.add(from, promise);
    this.#maybeWin();
  }

  handleReject({ promise }: MessageOf<"reject">): void {
    if (isAbove(promise, this.ballot)) this.lostTo = promise;
  }

  tick(): void {
    const now = this.#host.now();
    const unanswered = [...this.#asked].filter((node) => !this.#promises.has(node) || node === this.#supplier);
    const waitedMs = silenceMs(this.#host, this.#startedAtMs, this.#supplier === undefined ? [] : [this.#supplier]);
    if (waitedMs > leaseMsMax + this.#host.tuning.giveUpMs) this.lostTo = this.ballot;
    this.electorate.tick();
    if (now - this.#sentAtMs < answerTimeoutMs(this.#host, this.#asked)) return;
    this.#sentAtMs = now;
    for (const node of unanswered) if (this.#host.isUp(node)) this.#sendPrepare(node);
    this.#maybeWin();
  }

  /** Lines 7-8: sends `prepare` to the replicas of every intent that was declared under a lower ballot. */
  #expand({ intents }: DeclaredIntents): void {
    const declared = intents.filter(({ ballot }) => isAbove(this.ballot, ballot)).map(({ intent }) => intent);
    // An intent that names a node which has left is skipped. A node leaves only when each such intent is collected, or
    // can never reach an electorate quorum (rule 16).
    const earlier = declared.filter((intent) => !nodesOf(intent).some((node) => this.#host.isGone(node)));
    if (earlier.length < declared.length) this.#host.count("void_intent_passed");
    this.#earlierIntents = earlier.filter(
      (intent, index) => earlier.findIndex((other) => isSameIntent(intent, other)) === index,
    );
    if (this.#earlierIntents.some((intent) => !isSameIntent(intent, this.#intent)))
      this.#host.count("election_expanded");
    if (this.#earlierIntents.length > 2) this.#host.count("election_expanded_past_two");
    this.#prepare(this.#earlierIntents.flatMap(nodesOf));
    this.#maybeWin();
  }

  #prepare(nodes: NodeId[]): void {
    for (const node of nodes) {
      if (this.#asked.has(node)) continue;
      this.#asked.add(node);
      this.#sendPrepare(node);
    }
  }

  /** Replicas in other zones are asked to leave out large values, since most replicas hold the same ones (rule 23). */
  #sendPrepare(node: NodeId): void {
    const host = this.#host;
    const isFar = host.clusterVersion >= 2 && host.zoneOf(node) !== host.zoneOf(host.self);
    host.send(node, {
      type: "prepare",
      ballot: this.ballot,
      ...(isFar && node !== this.#supplier && { brief: true }),
    });
  }

  /** Asks the nearest of `holders` for its whole promise, unless one of them has been asked already. */
  #askForValues(holders: NodeId[]): void {
    const host = this.#host;
    const up = holders.filter((node) => host.isUp(node));
    if (this.#supplier !== undefined && up.includes(this.#supplier)) return;
    [this.#supplier] = up.sort((a, b) => host.rttMs(a) - host.rttMs(b));
    if (this.#supplier === undefined) return;
    host.count("promise_values_fetched");
    this.#sendPrepare(this.#supplier);
  }

  /** Lines 9-17: wins once every earlier intent has a fence quorum of promises, and the values to adopt are here. */
  #maybeWin(): void {
    const earlier = this.#earlierIntents;
    if (this.won || this.lostTo) return;
    if (!earlier?.every((intent) => isFenceQuorum(intent, (node) => this.#promises.has(node)))) return;
    const adopted = this.#promises.adopt();
    if ("holders" in adopted) {
      this.#askForValues(adopted.holders);
      return;
    }
    this.#host.recordDuration("election", this.#host.now() - this.#startedAtMs);
    const { chosen, open, source } = adopted;
    const term = {
      ballot: this.ballot,
      turn: 0,
      intent: this.#intent,
      hopMax: 0,
      earlier: [...new Set(earlier.flatMap(nodesOf))],
      floorRaised: false,
      chosen,
    };
    this.won = { term, open, source };
  }
}

/** The proposal with the highest ballot in one slot. */
interface HighestProposal {
  ballot: Ballot;
  /** Undefined while every promise has left it out. */
  value: Uint8Array | undefined;
  holders: Set<NodeId>;
}

/** The promises of one election, and the values that they oblige its winner to propose. */
class Promises {
  readonly #nodes = new Set<NodeId>();
  readonly #highest = new Map<number, HighestProposal>();
  #chosen = 0;
  #source = "";

  has(node: NodeId): boolean {
    return this.#nodes.has(node);
  }

  add(from: NodeId, { applied, accepted, omitted }: MessageOf<"promise">): void {
    this.#nodes.add(from);
    if (applied > this.#chosen) [this.#chosen, this.#source] = [applied, from];
    for (const { slot, ballot, value } of accepted) {
      let highest = this.#highest.get(slot);
      if (!highest || isAbove(ballot, highest.ballot))
        this.#highest.set(slot, (highest = { ballot, value: undefined, holders: new Set() }));
      if (!isSame(ballot, highest.ballot)) continue;
      highest.holders.add(from);
      if (omitted?.includes(slot)) continue;
      assert(!highest.value || Buffer.compare(highest.value, value) === 0, "replicas agree on a ballot's values");
      highest.value = value;
    }
  }

  /**
   * Returns the longest applied prefix and, for each later slot, the value with the highest ballot or else a no-op
   * (rule 2). If every promise left such a value out, it returns the nodes that hold the value instead.
   */
  adopt(): { chosen: number; open: Uint8Array[]; source: NodeId } | { holders: NodeId[] } {
    const chosen = this.#chosen;
    const open: Uint8Array[] = [];
    const last = Math.max(chosen, ...this.#highest.keys());
    for (let slot = chosen + 1; slot <= last; slot++) {
      const highest = this.#highest.get(slot);
      if (highest && !highest.value) return { holders: [...highest.holders] };
      open.push(highest?.value ?? noOp);
    }
    return { chosen, open, source: this.#source };
  }
}
