/** Values that are stored as JSON. */
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { checkFields } from "./basic-arguments.js";
import type { PartitionTransaction } from "./transaction-types.js";

/** Refuses what `JSON.stringify` would change in silence. */
function refuseLossy(_: string, value: unknown): unknown {
  const isLossy = value instanceof Map || value instanceof Set || (typeof value === "number" && !isFinite(value));
  if (isLossy) throw new Error("it has a Map, a Set or a number that is not finite");
  return value;
}

export function jsonText(value: unknown): string {
  try {
    const text: unknown = JSON.stringify(value, refuseLossy);
    if (typeof text === "string") return text;
    throw new Error(`it is ${typeof value}`);
  } catch (error) {
    throw new InvalidArgumentError(`the value cannot be written as JSON: ${messageOf(error)}`, { cause: error });
  }
}

type JsonCalls = Pick<PartitionTransaction, "getJson" | "putJson">;

/** Adds `getJson` and `putJson` to a transaction's handle. */
export function withJsonCalls(handle: Omit<PartitionTransaction, keyof JsonCalls>): PartitionTransaction {
  const calls: JsonCalls = {
    async getJson(key, options = {}) {
      const { schema } = checkFields("the options", options, ["schema"]);
      return (await handle.get(key))?.json(schema);
    },
    putJson: (key, value, options) => handle.put(key, jsonText(value), options),
  };
  return Object.assign(handle, calls);
}
