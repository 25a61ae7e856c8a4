/** What an operator asks of a partition. */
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
import type { Answer, Order } from "../wire/requests.js";
import { unexpected } from "../rpc/data-calls.js";
import type { PendingCallOptions, Work } from "../rpc/pending-call.js";
import { holdPatienceMs } from "../rpc/router.js";
import type { Session } from "./session.js";
import type { CallOptions, PartitionDescription, Verification } from "./types.js";

function missing(name: ByteString): DPaxosError {
  return new InvalidArgumentError(`there is no ${partitionLabel(fromByteString(name))}`);
}

function call(
  session: Session,
  name: ByteString,
  work: Work,
  options: CallOptions,
  create?: PendingCallOptions["create"],
): Promise<{ answer: Answer; created: boolean }> {
  return session.run(options, (timeoutMs, done) =>
    session.wire.caller.call(name, work, { timeoutMs, create }, (answer, { created }) => {
      done(answer instanceof DPaxosError ? answer : { answer, created });
    }),
  );
}

function descriptionIn(answer: Answer, name: ByteString): PartitionDescription | undefined {
  if (answer.type === "absent") return undefined;
  if (answer.type !== "described") throw unexpected(answer);
  return { ...answer.description, name: fromByteString(name) };
}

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
  if (answer.type !== "verified") throw unexpected(answer);
  return answer.verification;
}

/** The ticket names the order across retries and leaders, so that it is carried out once. */
export async function order(
  session: Session,
  name: ByteString,
  given: Order,
  options: CallOptions,
): Promise<PartitionDescription> {
  const work = { type: "order", ticket: randomToken(systemRandom, 16), order: given } as const;
  const description = descriptionIn((await call(session, name, work, options)).answer, name);
  if (!description) throw missing(name);
  return description;
}

/** This goes to the candidate itself, as the old leader may be of no help. */
export async function elect(
  session: Session,
  name: ByteString,
  node: string,
  options: CallOptions,
): Promise<PartitionDescription> {
  const { topology } = session.wire;
  if (topology.nodeNamed(node) === undefined) {
    throw new InvalidArgumentError(
      `there is no node ${JSON.stringify(node)}; the nodes are ${topology.names.join(", ")}`,
    );
  }
  const budget = session.budget(options);
  session.checkOpen(options);
  if ((await session.ask(node, { type: "ping" }, holdPatienceMs)) === undefined) {
    throw new UnavailableError(`${node} does not answer`);
  }
  for (let begun = false; ;) {
    const answer = await session.ask(node, { type: "elect", name }, holdPatienceMs);
    if (answer?.type === "located") return order(session, name, { kind: "handoff", node }, budget());
    if (answer?.type === "absent") throw missing(name);
    if (answer?.type === "refused" && !begun) throw errorOf(answer.code, answer.message);
    begun ||= answer?.type !== "unavailable" || answer.doubtful;
    const cause = answer && "message" in answer ? answer.message : `${node} has not won`;
    if (answer?.type === "refused" || budget().timeoutMs <= 100 || options.signal?.aborted) {
      throw begun ? new OutcomeUnknownError(`${cause}; the election may still succeed`) : new UnavailableError(cause);
    }
    await sleep(50);
  }
}
