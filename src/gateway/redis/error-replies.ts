import { toByteString } from "../../base/byte-string.js";
import { DPaxosError, type ErrorCode } from "../../base/errors.js";
import { RedisError } from "../../kv/redis/errors.js";
import { errorReply, type Reply } from "../../kv/redis/reply.js";

/** Clients repeat a command after `TRYAGAIN`, which is safe as nothing was applied. None knows `OUTCOMEUNKNOWN`. */
const redisCodes: Record<ErrorCode, string> = {
  INVALID_ARGUMENT: "ERR",
  LIMIT_EXCEEDED: "ERR",
  DENIED: "NOPERM",
  OVERLOADED: "TRYAGAIN",
  CONFLICT: "TRYAGAIN",
  COMPACTED: "ERR",
  CLOSED: "TRYAGAIN",
  UNAVAILABLE: "TRYAGAIN",
  OUTCOME_UNKNOWN: "OUTCOMEUNKNOWN",
};

/** Any other error is a flaw, which may have struck after a write was sent. */
export function replyToError(error: unknown): Reply {
  if (error instanceof RedisError) return errorReply(error.message);
  const code = error instanceof DPaxosError ? error.code : "OUTCOME_UNKNOWN";
  return errorReply(toByteString(`${redisCodes[code]} ${error instanceof Error ? error.message : String(error)}`));
}
