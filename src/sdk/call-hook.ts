/** The option `onCall`, which is told of every call to a partition once it has ended. */
import { fromByteString } from "../base/byte-string.js";
import { DPaxosError, InvalidArgumentError, messageOf } from "../base/errors.js";
import { nameOf } from "../model/node-id.js";
import type { CallObserver } from "../rpc/rpc-client.js";
import type { ConnectOptions } from "./types.js";

/** Checks the option, and returns what passes the calls on to it. */
export function callObserverOf({ onCall }: Pick<ConnectOptions, "onCall">): CallObserver | undefined {
  if (onCall === undefined) return undefined;
  if (typeof onCall !== "function") throw new InvalidArgumentError("onCall must be a function");
  let hasWarned = false;
  const warn = (error: unknown): void => {
    if (!hasWarned) process.emitWarning(`the hook onCall has thrown: ${messageOf(error)}`);
    hasWarned = true;
  };
  return (name, call, result, nowMs) => {
    // A watch's requests wait for changes, so their times say nothing.
    if (call.body.type === "watch") return;
    const report = {
      partition: fromByteString(name),
      type: call.body.type,
      leader: call.node === undefined ? null : nameOf(call.node),
      attempts: call.attempts,
      durationMs: nowMs - (call.deadlineMs - call.timeoutMs),
      error: result instanceof DPaxosError ? result.code : result.type === "failed" ? result.code : null,
    };
    // The hook runs outside the client's own work, so that it can neither break nor re-enter it.
    Promise.resolve(report).then(onCall).catch(warn);
  };
}
