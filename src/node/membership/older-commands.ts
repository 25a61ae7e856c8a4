import { directoryId } from "../../cluster/genesis.js";
import { membershipKey, membershipSchema, type Membership } from "../../cluster/membership.js";
import type { Operation } from "../../kv/commands.js";
import { decode, encode } from "../../base/encoding.js";
import type { Call } from "../../wire/call.js";

/**
 * Rule 24: a command of version 1 writes the roster back without the fields that it does not know, which would lower the
 * cluster's version. This gives the call with those fields put back from `own`, the roster that this node has. It gives
 * undefined if the command has read a later roster than that.
 */
export function withNewerRosterFields(call: Call, own: Membership): Call | undefined {
  const { request } = call;
  if (request.type !== "write" || request.partition !== directoryId) return call;
  const ops: Operation[] = [];
  for (const operation of request.ops) {
    const isRoster = operation.op === "put" && operation.key === membershipKey;
    const given = isRoster ? decode(membershipSchema, operation.value) : undefined;
    if (!given || given.clusterVersion !== undefined) ops.push(operation);
    else if (given.version > own.version) return undefined;
    else ops.push({ op: "put", key: membershipKey, value: encode({ ...own, ...given }) });
  }
  return { ...call, request: { ...request, ops } };
}
