/**
 * What a node of the first release understands, frozen: its schemas (`schemas.json`), its stored keys and the compact forms of
 * its slots and envelopes. Nothing here may follow a change of the product. Each function returns what is wrong, or undefined.
 */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { decode } from "@msgpack/msgpack";

const validators = new Map();

/** That release drops the fields that it does not know. Where replicas would then differ, `isExact` allows none. */
function validatorOf(name, isExact) {
  const key = `${name} ${isExact}`;
  if (validators.has(key)) return validators.get(key);
  const close = (field, value) =>
    isExact && value?.type === "object" ? { ...value, additionalProperties: false } : value;
  const { properties, $defs } = JSON.parse(readFileSync(new URL("schemas.json", import.meta.url), "utf8"), close);
  const Ajv = createRequire(import.meta.url)("ajv/dist/2020.js");
  const ajv = new Ajv({ strict: false, validateSchema: false, meta: false, inlineRefs: false, messages: false });
  return validators.set(key, ajv.compile({ ...properties[name], $defs })).get(key);
}

function problemWith(name, value, isExact = false) {
  if (validatorOf(name, isExact)(value)) return undefined;
  const text = JSON.stringify(value, (field, each) => (each?.type === "Buffer" ? "bytes" : each));
  return `the ${name} ${text.slice(0, 300)}`;
}

function decodedProblem(name, bytes, isExact) {
  try {
    return problemWith(name, decode(bytes), isExact);
  } catch {
    return `a ${name} that is not MessagePack`;
  }
}

const isCompact = (value, length) => Array.isArray(value) && value[0] === 0 && value.length === length;

function expandOperation(compact) {
  if (typeof compact === "string") return { op: "get", key: compact };
  return isCompact(compact, 3) ? { op: "put", key: compact[1], value: compact[2] } : compact;
}

function expandCommand(compact) {
  if (!isCompact(compact, 7)) return compact;
  const [, client, sequence, stamp, released, checks, ops] = compact;
  return { type: "write", client, sequence, stamp, released, checks, ops: ops.map(expandOperation) };
}

export function problemWithSlot(value) {
  if (value.length === 0) return undefined;
  const compact = decode(value);
  if (!isCompact(compact, 5)) return problemWith("batch", compact, true);
  const [, timeMs, clientsMax, historyBytes, commands] = compact;
  return problemWith("batch", { timeMs, clientsMax, historyBytes, commands: commands.map(expandCommand) }, true);
}

/** By the number that begins it: the length of the compact form of an `accept` and of an `accepted`. */
const compactItemLengths = [12, 13];

function problemWithItem(item) {
  if (Array.isArray(item))
    return item.length >= compactItemLengths[item[0]] ? undefined : `a compact item of kind ${item[0]}`;
  // This request is sent only once every member has said that it knows the next version.
  if (item.request?.type === "raiseFormat") return undefined;
  return problemWith("item", item) ?? (item.kind === "paxos" && item.about && decodedProblem("about", item.about));
}

/** `body` is a message that a node has encoded. Its answers to clients, which have five fields, are not looked at. */
export function problemWithMessage(body) {
  const message = decode(body);
  if (isCompact(message, 5)) return undefined;
  const { to, items } = message[0] === 0 ? { to: message[4], items: message[8] } : message;
  if ((to !== null && typeof to !== "string") || !Array.isArray(items)) return "an envelope of another form";
  return items.map(problemWithItem).find(Boolean);
}

/** Each kind of row: its key, and the name of its value's schema if that is MessagePack. Records have a second copy under `~`. */
const rows = [
  [/^~?i$/, "identity"],
  [/^~?g$/, "genesis"],
  [/^~?m$/, "roster"],
  [/^~?p.{6}a$/s, "about"],
  [/^~?p.{6}r$/s, "replica"],
  [/^~?p.{6}e$/s, "elector"],
  [/^~?p.{6}l$/s, "log"],
  [/^p.{6}k$/s, "parked"],
  [/^d.{12}l.{6}$/s, "slot"],
  [/^d.{12}e$/s, "extent"],
  [/^d.{12}sh$/s, "head"],
  [/^d.{12}sc/s, "results"],
  [/^(~?p.{6}[gh]|d.{12}s(k.+|t.{7,}|w.{6})|n.*|o\S+ .{6}|u.{12}|v|x.+)$/s],
];
const replicated = new Set(["roster", "head", "results"]);

export function problemWithRow(key, value) {
  const kind = rows.find(([pattern]) => pattern.test(key));
  if (!kind) return `the row ${JSON.stringify(key.slice(0, 40))}`;
  const [, name] = kind;
  return name && decodedProblem(name, value, replicated.has(name));
}
