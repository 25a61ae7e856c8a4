import type { Txn } from "../../../sdk/types.js";
import { readTxn } from "../../../gateway/json-txn.js";

/** Reads the JSON that `dpaxos txn` takes. */
export function parseTxn(bytes: Uint8Array, fileName: string): Txn {
  return readTxn(bytes, fileName, "dpaxos txn --help");
}
