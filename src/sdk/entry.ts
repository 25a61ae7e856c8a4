import { InvalidArgumentError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import type { Operation, Result, Stored } from "../kv/commands.js";
import type { Entry, OperationResult } from "./types.js";

export class StoredEntry implements Entry {
  readonly key: string;
  readonly value: Uint8Array;
  readonly revision: number;

  /** The value is copied, so that an entry neither holds on to a whole message nor shows its other contents. */
  constructor(key: string, { value, revision }: Stored) {
    this.key = key;
    this.value = new Uint8Array(value);
    this.revision = revision;
  }

  text(): string {
    return Buffer.from(this.value.buffer, this.value.byteOffset, this.value.length).toString("utf8");
  }

  json(): unknown {
    try {
      return JSON.parse(this.text());
    } catch (error) {
      throw new InvalidArgumentError(`the value of ${JSON.stringify(this.key)} is not JSON`, { cause: error });
    }
  }
}

/** What the SDK returns for `operation`, of a transaction that ended at `revision`. */
export function resultOf(operation: Operation | undefined, result: Result, revision: number): OperationResult {
  const entry = (stored: Stored): Entry => new StoredEntry(fromByteString(operation?.key ?? ""), stored);
  if (result.op === "get") return { op: "get", entry: result.entry ? entry(result.entry) : undefined };
  if (result.op !== "putIfAbsent") return result;
  const value = operation?.op === "putIfAbsent" ? operation.value : new Uint8Array();
  return { op: "putIfAbsent", created: !result.winner, entry: entry(result.winner ?? { value, revision }) };
}
