/** The client's side of the two phases (rule 20). If the client stops at any step, the partitions finish by themselves. */
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { DPaxosError, errorOf, inPartition, OutcomeUnknownError, UnavailableError } from "../../base/errors.js";
import { wait, type Task } from "../../base/task.js";
import type { Coordinator, Part, Step } from "../../kv/commands.js";
import type { Answer } from "../../wire/requests.js";
import { call } from "../call-tasks.js";
import { unexpectedAnswer } from "../data-calls.js";
import type { WriteId } from "../pending-call.js";
import type { RpcClient } from "../rpc-client.js";

/** How long an abort is tried. A participant that does not get it asks the coordinator. */
const abortMs = 2000;

export interface Participant {
  name: ByteString;
  part: Part;
  follow: boolean;
  /** Is told the outcome of the partition's step. */
  onAnswer?: (answer: Answer) => void;
}

export interface CommitPlan {
  coordinator: Coordinator & Participant;
  /** The participants that prepare. The coordinator may be one of them, with an empty part in its other role. */
  others: Participant[];
  /** How long a participant waits for the decision before it has the transaction aborted. */
  holdMs: number;
  timeLeftMs(): number;
  /** Runs once every participant has prepared. The transaction commits only if it returns true. */
  confirm(): Task<boolean>;
}

/** Returns whether a step has succeeded or has met a conflict, and an error for any other end. */
function resultOf(name: ByteString, answer: Answer | DPaxosError): boolean | Error {
  if (answer instanceof DPaxosError) return inPartition(fromByteString(name), answer);
  if (answer.type === "txn") return answer.ok;
  if (answer.type === "conflict" || answer.type === "absent" || answer.type === "badStamp") return false;
  return resultOf(name, answer.type === "failed" ? errorOf(answer.code, answer.message) : unexpectedAnswer(answer));
}

/** Whatever has become of a prepare, the transaction is aborted. So its error must not say that the outcome is unknown. */
function withKnownOutcome(answer: Answer | DPaxosError): Answer | DPaxosError {
  if (!(answer instanceof OutcomeUnknownError)) return answer;
  return new UnavailableError(answer.message.replace("the write may have been applied", "nothing was applied"));
}

/** The prepares of one transaction. */
class Prepares {
  readonly #rpc: RpcClient;
  readonly #commit: Pick<WriteId, "sequence" | "stamp">;
  /** The participants that have answered, and may hold keys. */
  readonly #holding: ByteString[] = [];
  #isAborted = false;

  constructor(rpc: RpcClient, { sequence, stamp }: WriteId) {
    this.#rpc = rpc;
    this.#commit = { sequence, stamp };
  }

  /** Returns true once all have prepared, and false as soon as one has met a conflict. */
  send(plan: CommitPlan): Task<boolean> {
    const { others, holdMs } = plan;
    const coordinator = { id: plan.coordinator.id, name: plan.coordinator.name };
    const ring = others.map(({ name }) => name).filter((name) => name !== coordinator.name);
    const timeoutMs = Math.min(plan.timeLeftMs(), 0.8 * holdMs);
    return wait((done) => {
      let waiting = others.length;
      if (waiting === 0) done(true);
      for (const { name, part, follow, onAnswer } of others) {
        const place = ring.length > 1 ? ring.indexOf(name) : -1;
        const step: Step = { kind: "prepare", commit: this.#commit, coordinator, holdMs, part };
        if (place >= 0) step.next = ring[(place + 1) % ring.length];
        this.#rpc.call(name, { type: "twoPhase", step }, { timeoutMs, follow }, (answer) => {
          if (!(answer instanceof DPaxosError)) onAnswer?.(answer);
          const result = resultOf(name, withKnownOutcome(answer));
          if (result === true || answer instanceof OutcomeUnknownError) this.#holding.push(name);
          if (this.#isAborted) this.abort();
          else if (result !== true || --waiting === 0) done(result);
        });
      }
      return undefined;
    });
  }

  /** Frees the participants, also those that answer later. Call it only if no commit can take effect. */
  abort(): void {
    this.#isAborted = true;
    const step: Step = { kind: "abort", sequence: this.#commit.sequence };
    for (const name of this.#holding.splice(0))
      this.#rpc.call(name, { type: "twoPhase", step }, { timeoutMs: abortMs, follow: false }, () => undefined);
  }
}

/** Commits a transaction, and returns false after a conflict. It throws `OUTCOME_UNKNOWN` only for the last step. */
export function* commitInTwoPhases(rpc: RpcClient, plan: CommitPlan): Task<boolean> {
  const { id, name, part, follow } = plan.coordinator;
  const { writeId, release } = rpc.reserveWrite(name);
  const prepares = new Prepares(rpc, writeId);
  let mayHaveCommitted = false;
  try {
    if (!(yield* prepares.send(plan)) || !(yield* plan.confirm())) return false;
    const step: Step = { kind: "commit", coordinator: id, part, participants: plan.others.map((other) => other.name) };
    let answer: Answer | DPaxosError;
    mayHaveCommitted = true;
    try {
      answer = yield* call(rpc, name, { type: "twoPhase", step }, { timeoutMs: plan.timeLeftMs(), follow, writeId });
      plan.coordinator.onAnswer?.(answer);
    } catch (error) {
      if (!(error instanceof DPaxosError)) throw error;
      answer = error;
    }
    const result = resultOf(name, answer);
    mayHaveCommitted = result === true || answer instanceof OutcomeUnknownError;
    if (result instanceof Error) throw result;
    return result;
  } finally {
    release();
    if (!mayHaveCommitted) prepares.abort();
  }
}
