/**
 * Writes that a gateway passes on for a caller who may send them again, through any node. Each function wraps an RPC
 * client, so that the data calls work on it unchanged.
 */
import { DPaxosError, OverloadedError } from "../base/errors.js";
import type { Idempotency } from "../kv/commands.js";
import type { DataRpc } from "./data-calls.js";
import type { Origin } from "./pending-call.js";

/** The write was not applied, as its stamp is too old or too new. `stamp` is one that the partition would accept. */
export class StampRefusedError extends OverloadedError {
  readonly stamp: number;

  constructor(stamp: number, partition: string) {
    super("the partition no longer has the results from when the write was first sent", { partition });
    this.stamp = stamp;
  }
}

function withCall(rpc: DataRpc, call: DataRpc["call"]): DataRpc {
  const { id, clock, transport, streams } = rpc;
  return { id, clock, transport, streams, nextSequence: () => rpc.nextSequence(), call };
}

/** Gives writes an idempotency key. They create their partition even if they change no key, as it keeps the receipt. */
export function withIdempotency(rpc: DataRpc, idempotency: Idempotency): DataRpc {
  return withCall(rpc, (name, body, options, done) =>
    body.type === "write"
      ? rpc.call(name, { ...body, idempotency }, { ...options, create: options.create ?? {} }, done)
      : rpc.call(name, body, options, done),
  );
}

/**
 * Sends a write under the identity that its caller gave it (rule 13). A write that is sent again creates its partition:
 * an earlier copy may still be on its way, and must find this one's result.
 */
export function withOrigin(rpc: DataRpc, origin: Origin, isResent: boolean, partition: string): DataRpc {
  return withCall(rpc, (name, body, options, done) => {
    if (body.type !== "write") return rpc.call(name, body, options, done);
    const { timeoutMs, follow } = options;
    const create = options.create ?? (isResent ? {} : undefined);
    return rpc.call(
      name,
      { type: "write", checks: body.checks, ops: body.ops, origin },
      { timeoutMs, follow, create },
      (result, call) => {
        const isRefused = !(result instanceof DPaxosError) && result.type === "badStamp";
        done(isRefused ? new StampRefusedError(result.stamp, partition) : result, call);
      },
    );
  });
}
