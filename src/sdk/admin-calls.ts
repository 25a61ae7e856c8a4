/** The calls with which an operator inspects a partition, or changes its placement and policy. */
import { setTimeout as sleep } from "node:timers/promises";
import {
  DPaxosError,
  errorOf,
  InvalidArgumentError,
  OutcomeUnknownError,
  partitionLabel,
  UnavailableError,
} from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { randomToken } from "../base/environment.js";
import { systemRandom } from "../base/system.js";
import type { Answer, AdminOperation } from "../wire/requests.js";
import { unexpectedAnswer } from "../rpc/data-calls.js";
import type { PendingCallOptions, CallBody } from "../rpc/pending-call.js";
import { heldRequestTimeoutMs } from "../rpc/router.js";
import type { Session } from "./session.js";
import type { CallOptions, PartitionDescription, Verification } from "./types.js";

function noSuchPartition(name: ByteString): DPaxosError {
  return new InvalidArgumentError(`there is no ${partitionLabel(fromByteString(name))}`);
}

function call(
  session: Session,
  name: ByteString,
  body: CallBody,
  options: CallOptions,
  create?: PendingCallOptions["create"],
): Promise<{ answer: Answer; created: boolean }> {
  return session.run(options, (timeoutMs, done) =>
    session.connection.rpc.call(name, body, { timeoutMs, create }, (answer, { created }) => {
      done(answer instanceof DPaxosError ? answer : { answer, created });
    }),
  );
}

function descriptionIn(answer: Answer, name: ByteString): PartitionDescription | undefined {
  if (answer.type === "absent") return undefined;
  if (answer.type !== "described") throw unexpectedAnswer(answer);
  return { ...answer.description, name: fromByteString(name) };
}

/** Describes the partition. With `create`, one that does not exist is first created with that policy. */
export async function describe(
  session: Session,
  name: ByteString,
  options: CallOptions,
  create?: PendingCallOptions["create"],
): Promise<{ description: PartitionDescription | undefined; created: boolean }> {
  const { answer, created } = await call(session, name, { type: "describe" }, options, create);
  return { description: descriptionIn(answer, name), created };
}

export async function verify(
  session: Session,
  name: ByteString,
  options: CallOptions,
): Promise<Verification | undefined> {
  const { answer } = await call(session, name, { type: "verify", ticket: randomToken(systemRandom, 16) }, options);
  if (answer.type === "absent") return undefined;
  if (answer.type !== "verified") throw unexpectedAnswer(answer);
  return answer.verification;
}

/**
 * Has the leader carry out an operation. A random id (`ticket`) identifies it across retries and leaders, so it runs
 * once.
 */
export async function runAdminOperation(
  session: Session,
  name: ByteString,
  operation: AdminOperation,
  options: CallOptions,
): Promise<PartitionDescription> {
  const body = { type: "order", ticket: randomToken(systemRandom, 16), order: operation } as const;
  const description = descriptionIn((await call(session, name, body, options)).answer, name);
  if (!description) throw noSuchPartition(name);
  return description;
}

/** Has `node` run an election. The request goes to that node itself, since the old leader may be down. */
export async function elect(
  session: Session,
  name: ByteString,
  node: string,
  options: CallOptions,
): Promise<PartitionDescription> {
  const { topology } = session.connection;
  if (topology.nodeNamed(node) === undefined) {
    throw new InvalidArgumentError(
      `there is no node ${JSON.stringify(node)}; the nodes are ${topology.names.join(", ")}`,
    );
  }
  const shareDeadline = session.shareDeadline(options);
  session.checkOpen(options);
  if ((await session.ask(node, { type: "ping" }, heldRequestTimeoutMs)) === undefined) {
    throw new UnavailableError(`${node} does not answer`);
  }
  for (let mayHaveBegun = false; ;) {
    const answer = await session.ask(node, { type: "elect", name }, heldRequestTimeoutMs);
    if (answer?.type === "located") return runAdminOperation(session, name, { kind: "handoff", node }, shareDeadline());
    if (answer?.type === "absent") throw noSuchPartition(name);
    if (answer?.type === "refused" && !mayHaveBegun) throw errorOf(answer.code, answer.message);
    mayHaveBegun ||= answer?.type !== "unavailable" || answer.doubtful;
    const cause = answer && "message" in answer ? answer.message : `${node} has not won`;
    if (answer?.type === "refused" || shareDeadline().timeoutMs <= 100 || options.signal?.aborted) {
      throw mayHaveBegun
        ? new OutcomeUnknownError(`${cause}; the election may still succeed`)
        : new UnavailableError(cause);
    }
    await sleep(50);
  }
}
