import { InvalidArgumentError, messageOf } from "../base/errors.js";
import type { StoredValue } from "../kv/commands.js";

/** A key with its value, as it was read. */
export interface Entry {
  readonly key: string;
  /** The value's bytes. They are a copy, which the caller may keep or change. */
  readonly value: Uint8Array;
  /** The partition's revision at the key's last write. Use it in a transaction's `checks`. */
  readonly revision: number;
  /**
   * When the key's time to live ends, by this machine's clock, as `Date.now()` counts. It is absent if the key does not expire,
   * in a watch's changes, and while the cluster is at version 1.
   */
  readonly expiresAtMs?: number;
  /** Decodes the value as UTF-8. */
  text(): string;
  /**
   * Parses the value as JSON. Throws `INVALID_ARGUMENT` if it is not JSON, or if `schema` refuses it. Without a schema nothing
   * checks that it is a `T`.
   */
  json<T = unknown>(schema?: JsonSchema<T>): T;
}

/** Checks parsed JSON and returns it with its type, or throws. It is a function, or has `parse` as a schema of Zod does. */
export type JsonSchema<T> = ((json: unknown) => T) | { parse(json: unknown): T };

/** A byte-order mark is part of the value. */
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export class StoredEntry implements Entry {
  readonly key: string;
  readonly value: Uint8Array;
  readonly revision: number;
  declare readonly expiresAtMs?: number;

  /** Copies the value, so that the entry neither keeps a whole message in memory nor exposes its other contents. */
  constructor(key: string, { value, revision }: StoredValue, expiresAtMs?: number) {
    this.key = key;
    this.value = new Uint8Array(value);
    this.revision = revision;
    if (expiresAtMs !== undefined) this.expiresAtMs = expiresAtMs;
  }

  text(): string {
    return decoder.decode(this.value);
  }

  json<T = unknown>(schema?: JsonSchema<T>): T {
    let json: unknown;
    try {
      json = JSON.parse(this.text());
      if (schema === undefined) return json as T;
      return "parse" in schema ? schema.parse(json) : schema(json);
    } catch (error) {
      const fault = json === undefined ? "is not JSON" : `does not fit the schema: ${messageOf(error)}`;
      throw new InvalidArgumentError(`the value of ${JSON.stringify(this.key)} ${fault}`, { cause: error });
    }
  }
}
