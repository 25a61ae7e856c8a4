import { InvalidArgumentError } from "../base/errors.js";
import type { StoredValue } from "../kv/commands.js";

export interface Entry {
  readonly key: string;
  readonly value: Uint8Array;
  /** The partition's revision at the key's last write. */
  readonly revision: number;
  text(): string;
  json(): unknown;
}

export class StoredEntry implements Entry {
  readonly key: string;
  readonly value: Uint8Array;
  readonly revision: number;

  /** The value is copied, so that an entry neither holds on to a whole message nor shows its other contents. */
  constructor(key: string, { value, revision }: StoredValue) {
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
