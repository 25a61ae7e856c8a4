/** The header `Idempotency-Key`, with which a write takes effect once however often it is sent. */
import { InvalidArgumentError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Idempotency } from "../../kv/commands.js";
import { keyReusedMessage } from "../../kv/receipts.js";
import { withIdempotency } from "../../rpc/relayed-writes.js";
import { checkName, checkTxn } from "../../sdk/arguments.js";
import { afterVersion2 } from "../../sdk/cluster-version.js";
import { rethrowInPartition } from "../../sdk/error-context.js";
import { runTxn } from "../../sdk/txn.js";
import type { CallOptions, Txn, TxnResult } from "../../sdk/types.js";
import { digestOf } from "../digest.js";
import { HttpError } from "./reply.js";
import type { RouteContext } from "./route.js";

export const idempotencyHeader = {
  "Idempotency-Key":
    "Up to 255 characters that are unique to this write. Sent again, at any node, it gets the first answer and has no effect.",
};
export const idempotencyStatus = { 422: "The `Idempotency-Key` was used before, with another request." };

/**
 * The request's key, if it has one. `request` is all that the write's effect depends on, apart from its method. Keys are
 * scoped to the user, and to the prefix of a device's token.
 */
export function idempotencyOf(
  { exchange, backend }: RouteContext,
  ...request: (string | Uint8Array)[]
): Idempotency | undefined {
  const given = exchange.request.headersDistinct["idempotency-key"];
  if (given === undefined) return undefined;
  // The header's specification has the key in quotes, and most clients send it without.
  const key = given.length === 1 ? given[0]?.replace(/^"(.*)"$/, "$1") : undefined;
  if (key === undefined || !/^[ -~]{1,255}$/.test(key)) {
    throw new InvalidArgumentError(
      `Idempotency-Key must be given once, with 1 to 255 ASCII characters such as a UUID, not ${quote(given.join(", "))}`,
    );
  }
  const { user, token } = backend.principal;
  return { key: digestOf(user, token?.scope?.keyPrefix ?? "", key), request: digestOf(exchange.method, ...request) };
}

/** Gives the error for a key that came with another request its own status. */
export function rethrowIfReused(error: unknown): never {
  const isReused = error instanceof InvalidArgumentError && error.message.endsWith(keyReusedMessage);
  throw isReused ? new HttpError(422, error.code, error.message) : error;
}

/** Runs a transaction in the request's partition. With `idempotency`, an earlier one's result may take its place. */
export async function runTxnOnce(
  { backend, partition }: RouteContext,
  txn: Txn,
  idempotency: Idempotency | undefined,
  given: CallOptions,
): Promise<TxnResult> {
  const session = backend.session();
  const [name, transaction] = [checkName(partition), checkTxn(txn)];
  const { rpc } = session.connection;
  const options = idempotency ? await afterVersion2(session, "Idempotency-Key", given) : given;
  return runTxn(session, idempotency ? withIdempotency(rpc, idempotency) : rpc, name, transaction, options)
    .catch((error: unknown) => rethrowInPartition(partition, error))
    .catch(rethrowIfReused);
}
