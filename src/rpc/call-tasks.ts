/**
 * The RPC client's calls as tasks (see `base/task.ts`), for work of several steps. Interrupting a task ends its call.
 */

import { ClosedError, errorOf, UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { Page, KeyRange, Transaction } from "../kv/commands.js";
import { nameOf } from "../model/node-id.js";
import { sleep, wait, type Task } from "../base/task.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import type { RpcClient } from "./rpc-client.js";
import { callList, callTxn, unexpectedAnswer, type TxnResult, type DataRpc } from "./data-calls.js";
import type { PendingCallOptions, CallBody } from "./pending-call.js";
import { heldRequestTimeoutMs } from "./router.js";

export function call(rpc: DataRpc, name: ByteString, body: CallBody, options: PendingCallOptions): Task<Answer> {
  return wait((done) => {
    const pending = rpc.call(name, body, options, done);
    return () => pending.fail("CLOSED", "the call was given up");
  });
}

/** Makes a call whose answer must have that type. Returns undefined if there is no such partition. */
export function* callFor<Type extends Answer["type"]>(
  type: Type,
  rpc: DataRpc,
  name: ByteString,
  body: CallBody,
  options: PendingCallOptions,
): Task<AnswerOf<Type> | undefined> {
  const answer = yield* call(rpc, name, body, options);
  if (answer.type === "absent") return undefined;
  if (answer.type === "failed") throw errorOf(answer.code, answer.message);
  if (answer.type !== type) throw unexpectedAnswer(answer);
  return answer as AnswerOf<Type>;
}

export function txn(rpc: DataRpc, name: ByteString, transaction: Transaction, timeoutMs: number): Task<TxnResult> {
  return wait((done) => {
    const pending = callTxn(rpc, name, transaction, { timeoutMs }, done);
    return () => pending.fail("CLOSED", "the call was given up");
  });
}

export function list(rpc: DataRpc, name: ByteString, range: KeyRange, timeoutMs: number): Task<Page> {
  return wait((done) => {
    const pending = callList(rpc, name, range, { timeoutMs }, done);
    return () => pending.fail("CLOSED", "the call was given up");
  });
}

/**
 * Asks one node, and retries until `timeoutMs` has passed while it is silent, unavailable or overloaded. It makes at
 * least one attempt, and throws a refusal.
 */
export function* askWithRetries(rpc: RpcClient, node: string, request: Request, timeoutMs: number): Task<Answer> {
  const { clock } = rpc;
  for (const deadlineMs = clock.monotonicMs() + timeoutMs; ;) {
    const answer = yield* wait<Answer | undefined>((done) => {
      rpc.ask(node, request, heldRequestTimeoutMs, done);
      return undefined;
    });
    if (rpc.isClosed) throw new ClosedError("the client was closed");
    if (answer?.type === "refused") throw errorOf(answer.code, answer.message);
    if (answer && answer.type !== "unavailable" && answer.type !== "overloaded") return answer;
    if (clock.monotonicMs() > deadlineMs)
      throw new UnavailableError(answer?.message ?? `${nameOf(node)} does not answer`);
    yield* sleep(clock, 100);
  }
}
