/** Turns what a handler returns or throws into bytes. */
import type { ByteString } from "../../base/byte-string.js";
import type { Logger } from "../../base/environment.js";
import { DPaxosError } from "../../base/errors.js";
import type { Argv } from "../../kv/redis/command.js";
import { RedisError } from "../../kv/redis/errors.js";
import { errorReply, type Reply } from "../../kv/redis/reply.js";
import { replyToError } from "./error-replies.js";
import { encodeReply, type Protocol } from "./resp/encoder.js";

/** A reply, or the bytes of any number of frames. */
export type Outcome = Reply | Frames;

export class Frames {
  readonly bytes: ByteString;

  constructor(bytes: ByteString) {
    this.bytes = bytes;
  }
}

/** Where a client's failed command is logged. */
interface LoggingClient {
  readonly host: { readonly logger: Logger };
}

/** A handler for clients of type `C`, with its arguments. */
export interface HandlerCall<C> {
  readonly handler: { readonly run: (client: C, args: Argv) => Outcome | Promise<Outcome> };
  readonly args: Argv;
}

export function encodeOutcome(outcome: Outcome, protocol: Protocol): ByteString {
  return outcome instanceof Frames ? outcome.bytes : encodeReply(outcome, protocol);
}

/** A command that fails must not end the node. */
export function failureOf({ host }: LoggingClient, error: unknown): Reply {
  if (error instanceof RedisError) return errorReply(error.message);
  if (error instanceof DPaxosError) return replyToError(error);
  host.logger.error({ err: error }, "a Redis command has failed");
  return errorReply("ERR the command has failed in the node; see its log");
}

/** It never throws or rejects. */
export function runHandler<C extends LoggingClient>(
  client: C,
  { handler, args }: HandlerCall<C>,
): Outcome | Promise<Outcome> {
  try {
    const outcome = handler.run(client, args);
    return outcome instanceof Promise ? outcome.catch((error: unknown) => failureOf(client, error)) : outcome;
  } catch (error) {
    return failureOf(client, error);
  }
}
