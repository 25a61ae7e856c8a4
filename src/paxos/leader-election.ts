import { higherOf, isAbove, isSame, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { CatchUp } from "./recovery/catch-up.js";
import type { PaxosHost } from "./ports.js";
import { answerTimeoutMs, silenceMs } from "./timeouts.js";
import { ElectorateClient } from "./leader-zone.js";
import { leaseMsMax } from "./read-leases.js";
import type { Log } from "./log.js";
import type { DeclaredIntents, MessageOf, Term } from "./messages.js";
import { Promises } from "./promises.js";
import { isFenceQuorum, isSameIntent, nodesOf, type Intent } from "./quorums.js";

/** A term and the values that its holder must propose first. */
export interface Inheritance {
  term: Term;
  open: Uint8Array[];
  /** A node that has applied every slot up to `term.chosen`. */
  source: NodeId;
}

/** The paper's section 4.3 and Algorithm 1, by rules 1 and 2: one attempt to win one ballot with expanding quorums. */
export class Election {
  readonly ballot: Ballot;
  readonly electorate: ElectorateClient;
  /** The highest promise that stood in the way, once the attempt has failed. */
  lostTo: Ballot | undefined;
  won: Inheritance | undefined;
  readonly #context: PaxosHost;
  readonly #intent: Intent;
  readonly #asked = new Set<NodeId>();
  readonly #promises = new Promises();
  /** The replica that is asked for the values which the promises have left out. */
  #supplier: NodeId | undefined;
  readonly #startedAtMs: number;
  /** The intents to fence, once an electorate quorum has told them. */
  #earlier: Intent[] | undefined;
  #sentAtMs: number;

  constructor(context: PaxosHost, intent: Intent, above: Ballot) {
    const { office } = context.view;
    this.#context = context;
    this.#intent = intent;
    this.ballot = context.ballotAbove(higherOf(above, office.ballot));
    this.#startedAtMs = this.#sentAtMs = context.now();
    context.count("election_started");
    this.electorate = new ElectorateClient(context);
    this.electorate.ask(
      { type: "declare", ballot: this.ballot, intent },
      (ledger) => this.#expand(ledger),
      (promise) => (this.lostTo = promise),
    );
    // Section 4.6: the last leader's intent will be among the answers, so its round need not wait for them.
    this.#prepare(nodesOf(office.intent));
  }

  /** Whether it has its quorums, and waits only for values that the promises have left out. */
  get awaitsValues(): boolean {
    return this.#supplier !== undefined && this.#context.isUp(this.#supplier);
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
    const now = this.#context.now();
    const unanswered = [...this.#asked].filter((node) => !this.#promises.has(node) || node === this.#supplier);
    const waitedMs = silenceMs(this.#context, this.#startedAtMs, this.#supplier === undefined ? [] : [this.#supplier]);
    if (waitedMs > leaseMsMax + this.#context.tuning.giveUpMs) this.lostTo = this.ballot;
    this.electorate.tick();
    if (now - this.#sentAtMs < answerTimeoutMs(this.#context, this.#asked)) return;
    this.#sentAtMs = now;
    for (const node of unanswered) if (this.#context.isUp(node)) this.#sendPrepare(node);
    this.#maybeWin();
  }

  #expand({ intents }: DeclaredIntents): void {
    const declared = intents.filter(({ ballot }) => isAbove(this.ballot, ballot)).map(({ intent }) => intent);
    // Rule 16: a node leaves only when every intent that names it is collected, or can never get an electorate quorum.
    const earlier = declared.filter((intent) => !nodesOf(intent).some((node) => this.#context.isGone(node)));
    if (earlier.length < declared.length) this.#context.count("void_intent_passed");
    this.#earlier = earlier.filter(
      (intent, index) => earlier.findIndex((other) => isSameIntent(intent, other)) === index,
    );
    if (this.#earlier.some((intent) => !isSameIntent(intent, this.#intent))) this.#context.count("election_expanded");
    if (this.#earlier.length > 2) this.#context.count("election_expanded_past_two");
    this.#prepare(this.#earlier.flatMap(nodesOf));
    this.#maybeWin();
  }

  #prepare(nodes: NodeId[]): void {
    for (const node of nodes) {
      if (this.#asked.has(node)) continue;
      this.#asked.add(node);
      this.#sendPrepare(node);
    }
  }

  /** Rule 23: the replicas mostly hold the same values, so those in other zones are asked to leave the large ones out. */
  #sendPrepare(node: NodeId): void {
    const context = this.#context;
    const isFar = context.clusterVersion >= 2 && context.zoneOf(node) !== context.zoneOf(context.self);
    context.send(node, {
      type: "prepare",
      ballot: this.ballot,
      ...(isFar && node !== this.#supplier && { brief: true }),
    });
  }

  #askForValues(holders: NodeId[]): void {
    const context = this.#context;
    const up = holders.filter((node) => context.isUp(node));
    if (this.#supplier !== undefined && up.includes(this.#supplier)) return;
    [this.#supplier] = up.sort((a, b) => context.rttMs(a) - context.rttMs(b));
    if (this.#supplier === undefined) return;
    context.count("promise_values_fetched");
    this.#sendPrepare(this.#supplier);
  }

  #maybeWin(): void {
    const earlier = this.#earlier;
    if (this.won || this.lostTo) return;
    if (!earlier?.every((intent) => isFenceQuorum(intent, (node) => this.#promises.has(node)))) return;
    const adopted = this.#promises.adopt();
    if ("holders" in adopted) {
      this.#askForValues(adopted.holders);
      return;
    }
    this.#context.recordDuration("election", this.#context.now() - this.#startedAtMs);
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

/** A node that has won or been handed a term, and copies the chosen prefix that it lacks before it may serve. */
export class LeaderElect {
  readonly inheritance: Inheritance;
  readonly #context: PaxosHost;
  readonly #log: Log;
  readonly #fetcher: CatchUp;

  constructor(context: PaxosHost, log: Log, fetcher: CatchUp, inheritance: Inheritance) {
    this.inheritance = inheritance;
    this.#context = context;
    this.#log = log;
    this.#fetcher = fetcher;
    if (this.isReady) return;
    fetcher.cancel();
    fetcher.start(inheritance.source);
  }

  get isReady(): boolean {
    return this.#log.machine !== undefined && this.#log.applied >= this.inheritance.term.chosen;
  }

  /** The copy has ended short: its source died, or dropped its data for a later leader. */
  get hasFailed(): boolean {
    return !this.isReady && (!this.#fetcher.isBusy || !this.#context.isUp(this.inheritance.source));
  }
}
