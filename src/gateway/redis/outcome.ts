/** Turns what a handler returns or throws into bytes. */
import type { ByteString } from "../../base/byte-string.js";
import { DPaxosError } from "../../base/errors.js";
import { RedisError } from "../../kv/redis/errors.js";
import { errorReply, type Reply } from "../../kv/redis/reply.js";
import type { Client } from "./client.js";
import { replyToError } from "./error-replies.js";
import type { Found } from "./lookup.js";
import { encodeReply, type Protocol } from "./resp/encoder.js";
import { Frames, type Outcome } from "./server-commands/server-command.js";

export function encodeOutcome(outcome: Outcome, protocol: Protocol): ByteString {
  return outcome instanceof Frames ? outcome.bytes : encodeReply(outcome, protocol);
}

/** A command that fails must not end the node. */
export function failureOf({ host }: Client, error: unknown): Reply {
  if (error instanceof RedisError) return errorReply(error.message);
  if (error instanceof DPaxosError) return replyToError(error);
  host.logger.error({ err: error }, "a Redis command has failed");
  return errorReply("ERR the command has failed in the node; see its log");
}

/** It never throws or rejects. */
export function runHandler(client: Client, { handler, args }: Found & { kind: "server" }): Outcome | Promise<Outcome> {
  try {
    const outcome = handler.run(client, args);
    return outcome instanceof Promise ? outcome.catch((error: unknown) => failureOf(client, error)) : outcome;
  } catch (error) {
    return failureOf(client, error);
  }
}
