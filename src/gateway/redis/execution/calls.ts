/** The calls that carry Redis operations to a partition. */
import type { z } from "zod";
import { fromByteString, type ByteString } from "../../../base/byte-string.js";
import type { Random } from "../../../base/environment.js";
import { DPaxosError, errorOf, inPartition, OutcomeUnknownError } from "../../../base/errors.js";
import { wait, type Task } from "../../../base/task.js";
import { decodeAs } from "../../../kv/redis/actions.js";
import { decodeReply } from "../../../kv/redis/reply-codec.js";
import type { Reply } from "../../../kv/redis/reply.js";
import { unexpectedAnswer } from "../../../rpc/data-calls.js";
import type { CallBody, PendingCall, PendingCallOptions } from "../../../rpc/pending-call.js";
import type { RpcClient } from "../../../rpc/rpc-client.js";
import type { Answer, AnswerOf } from "../../../wire/requests.js";

/** The cluster as one caller may use it. */
export interface Cluster {
  rpc: RpcClient;
  random: Random;
  /** For each call, or each transaction across partitions. */
  timeoutMs: number;
}

export type DataAnswer = AnswerOf<"txn" | "absent">;

/** What a partition has answered, and its revision at that time. */
export interface Answered<Output> {
  output: Output;
  revision: number;
  /** An earlier revision from which on the output has been the same, if one is known. */
  since?: number;
}

function errorIn(answer: Answer | DPaxosError): DPaxosError {
  if (answer instanceof DPaxosError) return answer;
  return answer.type === "failed" ? errorOf(answer.code, answer.message) : unexpectedAnswer(answer);
}

/** Sends a read or a write. An error names the partition. */
export function begin(
  rpc: RpcClient,
  partition: ByteString,
  body: CallBody,
  options: PendingCallOptions,
  done: (result: DataAnswer | DPaxosError, call: PendingCall) => void,
): PendingCall {
  return rpc.call(partition, body, options, (answer, call) => {
    if (!(answer instanceof DPaxosError) && (answer.type === "txn" || answer.type === "absent")) done(answer, call);
    else done(inPartition(fromByteString(partition), errorIn(answer)), call);
  });
}

/** `begin` as a task. */
export function send(
  { rpc, timeoutMs }: Cluster,
  partition: ByteString,
  body: CallBody,
  { create, follow }: Pick<PendingCallOptions, "create" | "follow"> = {},
): Task<DataAnswer> {
  return wait((done) => {
    const pending = begin(rpc, partition, body, { timeoutMs, create, follow }, done);
    return () => pending.fail("CLOSED", "the call was given up");
  });
}

export function revisionOf(answer: DataAnswer): number {
  return answer.type === "txn" ? answer.revision : (answer.tombstone?.revision ?? 0);
}

function decodeOutput<Value>(
  { results: [result] }: AnswerOf<"txn">,
  decode: (bytes: Uint8Array) => Value | undefined,
): Value {
  const output = result?.op === "redis" ? decode(result.output) : undefined;
  if (output === undefined) throw new OutcomeUnknownError("a node's reply is ill-formed");
  return output;
}

export function replyIn(answer: AnswerOf<"txn">): Reply {
  return decodeOutput(answer, decodeReply);
}

export function outputIn<Value>(answer: AnswerOf<"txn">, schema: z.ZodType<Value>): Value {
  return decodeOutput(answer, (bytes) => decodeAs(schema, bytes));
}
