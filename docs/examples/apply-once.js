// A write that is safe to repeat after OUTCOME_UNKNOWN. docs/modelling.md explains it, and safe-retry.js runs it.

/**
 * Applies `ops` unless a request with this id has been applied or cancelled before.
 * Returns "applied" or "cancelled". If it throws, call it again with the same id and the same operations.
 */
export async function applyOnce(partition, requestId, ops, options) {
  const receipt = `receipt/${requestId}`;
  const { ok } = await partition.txn(
    { checks: [{ key: receipt, revision: 0 }], ops: [{ op: "put", key: receipt, value: "applied" }, ...ops] },
    options,
  );
  return ok ? "applied" : (await partition.get(receipt, options)).text();
}

/** Makes sure that the request is not applied from now on. Returns "cancelled", or "applied" if it is too late. */
export async function cancel(partition, requestId, options) {
  const { entry } = await partition.putIfAbsent(`receipt/${requestId}`, "cancelled", options);
  return entry.text();
}
