/** Calls as steps of a task. */

import { ClosedError, errorOf, UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { Page, KeyRange, Transaction } from "../kv/commands.js";
import { nameOf } from "../model/node-id.js";
import { sleep, wait, type Task } from "../base/task.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import type { RpcClient } from "./rpc-client.js";
import { callList, callTxn, unexpected, type TxnResult, type DataCaller } from "./data-calls.js";
import type { PendingCallOptions, Work } from "./pending-call.js";
import { holdPatienceMs } from "./router.js";

export function call(caller: DataCaller, name: ByteString, work: Work, options: PendingCallOptions): Task<Answer> {
  return wait((done) => {
    const job = caller.call(name, work, options, done);
    return () => job.fail("CLOSED", "the call was given up");
  });
}

/** The answer of that type, or undefined if there is no such partition. */
export function* callFor<Type extends Answer["type"]>(
  type: Type,
  caller: DataCaller,
  name: ByteString,
  work: Work,
  options: PendingCallOptions,
): Task<AnswerOf<Type> | undefined> {
  const answer = yield* call(caller, name, work, options);
  if (answer.type === "absent") return undefined;
  if (answer.type === "failed") throw errorOf(answer.code, answer.message);
  if (answer.type !== type) throw unexpected(answer);
  return answer as AnswerOf<Type>;
}

export function txn(
  caller: DataCaller,
  name: ByteString,
  transaction: Transaction,
  timeoutMs: number,
): Task<TxnResult> {
  return wait((done) => {
    const job = callTxn(caller, name, transaction, { timeoutMs }, done);
    return () => job.fail("CLOSED", "the call was given up");
  });
}

export function list(caller: DataCaller, name: ByteString, range: KeyRange, timeoutMs: number): Task<Page> {
  return wait((done) => {
    const job = callList(caller, name, range, { timeoutMs }, done);
    return () => job.fail("CLOSED", "the call was given up");
  });
}

/** Asks one node, again and again while it is silent or cannot answer yet. A refusal is thrown. */
export function* insist(caller: RpcClient, node: string, request: Request, timeoutMs: number): Task<Answer> {
  const { clock } = caller;
  for (const deadlineMs = clock.monotonicMs() + timeoutMs; ;) {
    const answer = yield* wait<Answer | undefined>((done) => {
      caller.ask(node, request, holdPatienceMs, done);
      return undefined;
    });
    if (caller.isClosed) throw new ClosedError("the client was closed");
    if (answer?.type === "refused") throw errorOf(answer.code, answer.message);
    if (answer && answer.type !== "unavailable" && answer.type !== "overloaded") return answer;
    if (clock.monotonicMs() > deadlineMs)
      throw new UnavailableError(answer?.message ?? `${nameOf(node)} does not answer`);
    yield* sleep(clock, 100);
  }
}
