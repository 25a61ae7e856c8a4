/** `BITFIELD` and `BITFIELD_RO`, which treat a string as integers of any width at any bit. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInt64 } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import type { Reply } from "../reply.js";
import { parseWord } from "./arguments.js";
import { bitAt, bytesWithRoom, parseBitOffset, writeBit } from "./bits.js";
import { reading, writing } from "./rows.js";

const overflows = ["wrap", "sat", "fail"] as const;
/** A step is charged as this many bytes. */
const stepCost = 1024;

interface Field {
  isSigned: boolean;
  width: number;
  offset: number;
}

interface Step extends Field {
  action: "get" | "set" | "incrby";
  operand: bigint;
  overflow: (typeof overflows)[number];
}

function parseField(type: ByteString, offset: ByteString): Field {
  const [isSigned, width] = [type.startsWith("i"), Number(type.slice(1))];
  if (/^[iu][1-9]\d?$/.test(type) && width <= (isSigned ? 64 : 63))
    return { isSigned, width, offset: parseBitOffset(offset, width) };
  throw new RedisError(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
  );
}

function parseSteps(args: Argv): Step[] {
  const steps: Step[] = [];
  let overflow: Step["overflow"] = "wrap";
  for (let at = 0; at < args.length;) {
    const action = parseWord(args[at++], "get", "set", "incrby", "overflow");
    const end = at + { overflow: 1, get: 2, set: 3, incrby: 3 }[action];
    if (end > args.length) throw syntaxError();
    const [first = "", offset = "", operand = "0"] = args.slice(at, end);
    at = end;
    if (action !== "overflow") {
      steps.push({ ...parseField(first, offset), action, operand: parseInt64(operand), overflow });
      continue;
    }
    const named = overflows.find((word) => word === first.toLowerCase());
    if (named === undefined) throw new RedisError("ERR Invalid OVERFLOW type specified");
    overflow = named;
  }
  return steps;
}

function wrapped(value: bigint, { isSigned, width }: Field): bigint {
  return isSigned ? BigInt.asIntN(width, value) : BigInt.asUintN(width, value);
}

function read(bytes: Buffer, field: Field): bigint {
  const start = Math.floor(field.offset / 8);
  const text = bytes.toString("latin1", start, start + 9);
  let value = 0n;
  for (let bit = 0; bit < field.width; bit++) value = 2n * value + BigInt(bitAt(text, (field.offset % 8) + bit));
  return wrapped(value, field);
}

/** The value as the field can hold it, or undefined if the step fails. */
function fitted(value: bigint, step: Step): bigint | undefined {
  const result = wrapped(value, step);
  if (result === value || step.overflow === "wrap") return result;
  if (step.overflow === "fail") return undefined;
  const max = 2n ** BigInt(step.isSigned ? step.width - 1 : step.width) - 1n;
  // Redis also takes a value for too large if its distance from the largest one overflows 64 bits.
  const isTooLarge = value > max || (step.action === "set" && max - value >= 2n ** 63n);
  return isTooLarge ? max : step.isSigned ? -max - 1n : 0n;
}

function apply(bytes: Buffer, step: Step): Reply {
  const old = read(bytes, step);
  if (step.action === "get") return old;
  // Redis reads the value of an unsigned field as unsigned, so a negative one is too large.
  const given = step.isSigned ? step.operand : BigInt.asUintN(64, step.operand);
  const value = fitted(step.action === "set" ? given : old + step.operand, step);
  if (value === undefined) return null;
  for (let bit = 0; bit < step.width; bit++)
    writeBit(bytes, step.offset + bit, Number((value >> BigInt(step.width - 1 - bit)) & 1n));
  return step.action === "set" ? old : value;
}

function bitfield(keyspace: Keyspace, [key = "", ...args]: Argv, mayWrite: boolean): Reply {
  const steps = parseSteps(args);
  const bits = steps.reduce((end, step) => (step.action === "get" ? end : Math.max(end, step.offset + step.width)), 0);
  if (bits > 0 && !mayWrite) throw new RedisError("ERR BITFIELD_RO only supports the GET subcommand");
  keyspace.charge(steps.length * stepCost);
  const text = keyspace.getString(key) ?? "";
  const bytes = bytesWithRoom(text, bits);
  const replies = steps.map((step) => apply(bytes, step));
  const changed = bits > 0 ? bytes.toString("latin1") : text;
  if (changed !== text) keyspace.setString(key, changed, "keep");
  return replies;
}

export const bitfieldCommands = [
  writing("bitfield", -2, (keyspace, args) => bitfield(keyspace, args, true)),
  reading("bitfield_ro", -2, (keyspace, args) => bitfield(keyspace, args, false)),
];
