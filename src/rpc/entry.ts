import { InvalidArgumentError } from "../base/errors.js";
import type { StoredValue } from "../kv/commands.js";

/** A key with its value, as it was read. */
export interface Entry {
  readonly key: string;
  /** The value's bytes. They are a copy, which the caller may keep or change. */
  readonly value: Uint8Array;
  /** The partition's revision at the key's last write. Use it in a transaction's `checks`. */
  readonly revision: number;
  /** Decodes the value as UTF-8. */
  text(): string;
  /** Parses the value as JSON. Throws `INVALID_ARGUMENT` if it is not JSON. */
  json(): unknown;
}

/** A byte-order mark is part of the value. */
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export class StoredEntry implements Entry {
  readonly key: string;
  readonly value: Uint8Array;
  readonly revision: number;

  /** Copies the value, so that the entry neither keeps a whole message in memory nor exposes its other contents. */
  constructor(key: string, { value, revision }: StoredValue) {
    this.key = key;
    this.value = new Uint8Array(value);
    this.revision = revision;
  }

  text(): string {
    return decoder.decode(this.value);
  }

  json(): unknown {
    try {
      return JSON.parse(this.text());
    } catch (error) {
      throw new InvalidArgumentError(`the value of ${JSON.stringify(this.key)} is not JSON`, { cause: error });
    }
  }
}
