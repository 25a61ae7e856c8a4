import type { Replication } from "../../paxos/replication.js";
import type { Answer } from "../../wire/requests.js";
import type { Call } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";

type Context = Pick<PartitionContext, "count" | "soon">;

/**
 * Makes reads linearizable while the leader holds no lease (rule 11). A call waits until a quorum has confirmed the
 * leader in a round that began after the call arrived.
 */
export class Reads<Kind extends Call> {
  readonly #context: Context;
  readonly #replication: Replication;
  readonly #serve: (call: Kind) => void;
  readonly #waiting: { call: Kind; round: number }[] = [];
  #scheduled = false;

  constructor(context: Context, replication: Replication, serve: (call: Kind) => void) {
    this.#context = context;
    this.#replication = replication;
    this.#serve = serve;
  }

  get isIdle(): boolean {
    return this.#waiting.length === 0;
  }

  submit(call: Kind): void {
    call.enter?.("round");
    this.#waiting.push({ call, round: Infinity });
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#context.soon(() => this.#beginRound());
  }

  advance(): void {
    const first = this.#waiting[0];
    if (!first || !this.#replication.isReadRoundConfirmed(first.round)) return;
    const unconfirmed = this.#waiting.findIndex(({ round }) => !this.#replication.isReadRoundConfirmed(round));
    for (const { call } of this.#waiting.splice(0, unconfirmed < 0 ? this.#waiting.length : unconfirmed)) {
      this.#context.count("quorum_read");
      call.enter?.("serve");
      this.#serve(call);
    }
  }

  release(answer: Answer): void {
    for (const { call } of this.#waiting.splice(0)) call.answer(answer);
  }

  #beginRound(): void {
    this.#scheduled = false;
    if (this.#waiting.length === 0) return;
    const round = this.#replication.beginReadRound();
    for (const entry of this.#waiting) entry.round = Math.min(entry.round, round);
  }
}
