/** The `follow` option: whether a request counts when a leader decides where its partition should be. */
import { InvalidArgumentError } from "../base/errors.js";
import type { RpcClient } from "../rpc/rpc-client.js";

/** What the data calls, locks, groups and watches need of a `Caller`. */
export type DataCaller = Pick<RpcClient, "id" | "clock" | "call" | "nextSequence">;

/** Undefined means that the choice is left to the handle or the client. */
export function checkFollow({ follow }: { follow?: unknown }): boolean | undefined {
  if (follow === undefined || typeof follow === "boolean") return follow;
  throw new InvalidArgumentError(`follow must be true or false, not ${follow === null ? "null" : typeof follow}`);
}

/** A caller whose calls have this value of `follow`, unless they give their own. */
export function withFollow(caller: DataCaller, follow: boolean | undefined): DataCaller {
  if (follow === undefined) return caller;
  return {
    id: caller.id,
    clock: caller.clock,
    nextSequence: () => caller.nextSequence(),
    call: (name, work, options, done) =>
      caller.call(name, work, { ...options, follow: options.follow ?? follow }, done),
  };
}
