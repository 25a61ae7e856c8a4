/** Parses a transaction that is given as JSON, to `dpaxos txn` or over HTTP. */
import { z } from "zod";
import { decodeText, errorAt, lineCount } from "../cluster/file/text.js";
import { InvalidArgumentError, LimitExceededError, messageOf } from "../base/errors.js";
import { itemsProblem, limits, operationNames } from "../kv/limits.js";
import { escapeInvisible, normalizeCase, quote } from "../base/text.js";

/**
 * The most JSON values that are parsed. It is generous, so that a transaction slightly over its limit gets the precise
 * error.
 */
const jsonValuesMax = 16 * limits.transactionItems;
/**
 * The longest base64 that is decoded. It is generous, so that a value slightly too large gets the SDK's error, with its
 * size.
 */
const base64LengthMax = 2 * limits.valueBytes;

/** Parses a transaction from JSON, with `valueBase64` for values that are not text. Errors point to `helpReference`. */
export function readTxn<Parsed>(
  schema: z.ZodType<Parsed>,
  bytes: Uint8Array,
  fileName: string,
  helpReference: string,
): Parsed {
  const text = decodeText(bytes, fileName);
  checkValueCount(text, fileName);
  const given = parseJson(text, fileName);
  const [checks, ops] = [listIn(given, "checks"), listIn(given, "ops")];
  const problem = itemsProblem(checks.length + ops.length);
  if (problem) throw new LimitExceededError(`${fileName}: ${problem.message}`);
  for (const [index, operation] of ops.entries()) {
    if (!isObject(operation)) continue;
    operation.op = normalizeCase(operation.op, operationNames);
    if (typeof operation.valueBase64 === "string" && operation.valueBase64.length > base64LengthMax)
      throw new LimitExceededError(
        `${fileName}: ops[${index}]: the value is over the limit of ${limits.valueBytes} bytes`,
      );
  }
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const field = issue?.path.length ? z.core.toDotPath(issue.path) : "the transaction";
  const cause =
    issue?.code === "unrecognized_keys" ? `Unrecognized key: ${quote(issue.keys[0] ?? "")}` : issue?.message;
  throw new InvalidArgumentError(`${fileName}: ${field}: ${cause ?? "not valid"} (see ${helpReference})`);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function listIn(given: unknown, field: string): unknown[] {
  return isObject(given) && Array.isArray(given[field]) ? given[field] : [];
}

/** Parsing millions of tiny values takes seconds and gigabytes, so they are counted first, by their punctuation. */
export function checkValueCount(text: string, fileName: string): void {
  if (text.length <= jsonValuesMax) return;
  let isInString = false;
  for (let index = 0, valueCount = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString) index += character === "\\" ? 1 : 0;
    else if ((character === "," || character === "[" || character === "{") && ++valueCount > jsonValuesMax) {
      throw new LimitExceededError(
        `${fileName} has over ${jsonValuesMax} JSON values; the limit is ${limits.transactionItems} checks and operations`,
      );
    }
  }
}

function parseJson(text: string, fileName: string): unknown {
  if (text.trim() === "") throw errorAt(fileName, 1, 'there is no transaction; give JSON such as {"ops": [...]}');
  try {
    return JSON.parse(text);
  } catch (error) {
    const cause = `not valid JSON: ${messageOf(error)}`;
    const position = /at position (\d+)/.exec(cause)?.[1];
    if (position === undefined) throw new InvalidArgumentError(escapeInvisible(`${fileName}: ${cause}`));
    throw errorAt(fileName, lineCount(text.slice(0, Number(position))), cause);
  }
}
