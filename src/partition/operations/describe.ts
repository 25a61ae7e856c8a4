import { answerTimeoutMs } from "../../paxos/timeouts.js";
import { ElectorateClient } from "../../paxos/leader-zone.js";
import type { DeclaredIntents } from "../../paxos/messages.js";
import { isElectorateQuorum, nodesOf } from "../../paxos/quorums.js";
import type { Answer } from "../../wire/requests.js";
import { holdMsMax, type Call } from "../../wire/call.js";
import type { PaxosHost } from "../../paxos/ports.js";
import type { PartitionContext } from "../partition-context.js";

type Context = PaxosHost & Pick<PartitionContext, "cluster">;

/**
 * Answers `describe`. It first asks the electorate for its intents, so that the answer includes orphan intents. If no
 * quorum replies soon, it answers with what the leader knows.
 */
export class Describe {
  readonly electorate: ElectorateClient;
  readonly #context: Context;
  readonly #describe: (declared: DeclaredIntents | undefined) => Answer;
  #asked: Call[] = [];
  #waiting: Call[] = [];
  #deadlineMs = 0;

  constructor(context: Context, describe: (declared: DeclaredIntents | undefined) => Answer) {
    this.electorate = new ElectorateClient(context);
    this.#context = context;
    this.#describe = describe;
  }

  get isIdle(): boolean {
    return this.#asked.length === 0;
  }

  submit(call: Call): void {
    this.#waiting.push(call);
    if (this.#asked.length === 0) this.#ask();
  }

  tick(): void {
    this.electorate.tick();
    if (this.#asked.length > 0 && this.#context.now() > this.#deadlineMs) this.#finish(undefined);
  }

  release(answer: Answer): void {
    this.electorate.cancel();
    for (const call of [...this.#asked.splice(0), ...this.#waiting.splice(0)]) call.answer(answer);
  }

  #ask(): void {
    const context = this.#context;
    const { electorate } = context.view;
    this.#asked = this.#waiting.splice(0);
    this.#deadlineMs = context.now() + Math.min(holdMsMax / 2, 2 * answerTimeoutMs(context, nodesOf(electorate)));
    if (isElectorateQuorum(electorate, context.cluster.isUp))
      this.electorate.ask({ type: "read" }, (declared) => this.#finish(declared));
    else this.#finish(undefined);
  }

  #finish(declared: DeclaredIntents | undefined): void {
    this.electorate.cancel();
    const answer = this.#describe(declared);
    for (const call of this.#asked.splice(0)) call.answer(answer);
    if (this.#waiting.length > 0) this.#ask();
  }
}
