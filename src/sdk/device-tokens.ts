/** Asks the nodes to sign a token. */
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { attempt, sleep, type Task } from "../base/task.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import { unexpectedAnswer } from "../rpc/data-calls.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { AnswerOf, RequestOf } from "../wire/requests.js";
import { deviceTokenProblem } from "../wire/token-requests.js";
import { callFields, checkFields, checkInteger, checkName, checkText, throwIfProblem } from "./arguments.js";
import { requireVersion2 } from "./cluster-version.js";
import type { Session } from "./session.js";
import type { GrantOptions } from "./types.js";

const grantFields = [...callFields, "partition", "access", "ttlMs", "keyPrefix"];
const retryMs = 20;
/** How many of the nearest nodes are asked in turn, before the farther ones are too. */
const nearNodes = 3;

/** Any member can sign, so this asks the nearest ones in turn. `spread` decides which of them is first. */
export function* askForToken(
  rpc: RpcClient,
  request: RequestOf<"deviceToken" | "userToken">,
  spread: string,
  timeoutMs: number,
): Task<AnswerOf<"token">> {
  const deadlineMs = rpc.clock.monotonicMs() + timeoutMs;
  yield* requireVersion2(rpc, "a token", timeoutMs);
  for (let tries = 0; ; tries++) {
    const all = rpc.transport.contacts(spread);
    const answering = all.filter((node) => !rpc.inflight.isSuspected(node));
    const contacts = answering.length > 0 ? answering : all;
    const node = contacts[(tries < 4 * nearNodes ? tries % nearNodes : tries) % contacts.length] ?? "";
    const answer = yield* attempt(askWithRetries(rpc, node, request, -1));
    if (!(answer instanceof DPaxosError)) {
      if (answer.type === "token") return answer;
      throw unexpectedAnswer(answer);
    }
    if (answer.code !== "UNAVAILABLE") throw answer;
    if (rpc.clock.monotonicMs() + retryMs >= deadlineMs)
      throw new UnavailableError(`gave up after ${timeoutMs} ms: ${answer.message}`);
    yield* sleep(rpc.clock, Math.min(200, retryMs * (tries + 1)));
  }
}

export async function grant(session: Session, options: GrantOptions): Promise<AnswerOf<"token">> {
  const { partition, access, ttlMs, keyPrefix, signal } = checkFields("the options", options, grantFields);
  const name = checkName(partition);
  if (!["read", "write"].includes(access)) throw new InvalidArgumentError('access must be "read" or "write"');
  const scope = {
    partition,
    access,
    keyPrefix: keyPrefix === undefined ? undefined : checkText("keyPrefix", keyPrefix),
  };
  const request = { type: "deviceToken", scope, ttlMs: checkInteger("ttlMs", ttlMs, 1) } as const;
  throwIfProblem(deviceTokenProblem(request));
  return session.perform(askForToken(session.connection.rpc, request, name, session.timeoutOf(options)), signal);
}
