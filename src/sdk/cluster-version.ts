import { InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { AnswerOf } from "../wire/requests.js";
import { checkChoices } from "./arguments.js";
import type { Session } from "./session.js";
import type { CallOptions, PolicyChoices } from "./types.js";

/** The transports of the clients that have heard of version 2. A cluster's version never falls. */
const upgraded = new WeakSet<RpcClient["transport"]>();

/** Asks the nodes, nearest first, until a member answers. */
export function* askMember(rpc: RpcClient, timeoutMs: number): Task<AnswerOf<"welcome">> {
  const deadlineMs = rpc.clock.monotonicMs() + timeoutMs;
  for (let index = 0; ; index++) {
    const nodes = rpc.transport.contacts("");
    try {
      const answer = yield* askWithRetries(rpc, nodes[index % nodes.length] ?? "", { type: "hello" }, 0);
      if (answer.type === "welcome" && answer.version !== null) return answer;
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
    }
    if (rpc.clock.monotonicMs() >= deadlineMs) throw new UnavailableError(`no node answered in ${timeoutMs} ms`);
  }
}

/**
 * Throws unless the cluster has version 2. Run it before sending a request that the first release does not know, since its
 * nodes drop the whole message that holds one.
 */
export function* requireVersion2(rpc: RpcClient, feature: string, timeoutMs: number): Task<void> {
  if (upgraded.has(rpc.transport)) return;
  if (((yield* askMember(rpc, timeoutMs)).clusterVersion ?? 1) < 2) {
    throw new InvalidArgumentError(
      `${feature} needs version 2 of the cluster, and this one is at version 1; "dpaxos upgrade status" says what it waits for`,
    );
  }
  upgraded.add(rpc.transport);
}

/** Like `requireVersion2`, for the start of a call. Returns the call's options, with the time that is left. */
export async function afterVersion2(
  session: Session,
  feature: string,
  options: CallOptions,
): Promise<CallOptions & { timeoutMs: number }> {
  const { rpc } = session.connection;
  if (upgraded.has(rpc.transport)) return { ...options, timeoutMs: session.timeoutOf(options) };
  const next = session.shareDeadline(options);
  await session.perform(requireVersion2(rpc, feature, next().timeoutMs), options.signal);
  return next();
}

/** Checks a policy's fields, and that the cluster knows them. The first release would leave out `historyMs` in silence. */
export async function checkPolicy(session: Session, policy: unknown, options: CallOptions): Promise<PolicyChoices> {
  const choices = checkChoices(policy);
  if (choices.historyMs)
    await session.perform(
      requireVersion2(session.connection.rpc, "historyMs", session.timeoutOf(options)),
      options.signal,
    );
  return choices;
}
