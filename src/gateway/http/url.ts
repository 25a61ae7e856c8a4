/**
 * Parses a request's path and query. It is strict, because a malformed one that was accepted could name another key.
 */
import { z } from "zod";
import { InvalidArgumentError } from "../../base/errors.js";
import { normalizeCase, quote } from "../../base/text.js";

type Values = Map<string, string>;

export function variablesOf(template: string): string[] {
  return Array.from(template.matchAll(/\{(\w+)\}/g), ([, name = ""]) => name);
}

/** Compiles a route's path into a pattern. A key is the whole rest of the path, so its slashes need no encoding. */
export function patternOf(template: string): RegExp {
  const source = template
    .replaceAll(".", "\\.")
    .replace("{key}", "(?<key>.*)")
    .replace(/\{(\w+)\}/g, "(?<$1>[^/]*)");
  return new RegExp(`^${source}$`, "s");
}

function decode(what: string, text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    const hasBadEscape = /%(?![\da-f]{2})/i.test(text);
    const cause = hasBadEscape
      ? 'has a "%" without two hex digits; write "%" itself as %25'
      : "is not percent-encoded UTF-8";
    throw new InvalidArgumentError(`${what} ${quote(text)} ${cause}`);
  }
}

function readQuery(query: string): Values {
  const values: Values = new Map();
  for (const pair of query.replaceAll("+", " ").split("&")) {
    if (pair === "") continue;
    const [encoded = "", ...value] = pair.split("=");
    const name = decode("the parameter", encoded);
    if (values.has(name)) throw new InvalidArgumentError(`the parameter ${quote(name)} is given twice`);
    values.set(name, decode(`the value of ${quote(name)},`, value.join("=")));
  }
  return values;
}

/**
 * Decodes the path's variables and the query. A variable given as `-` takes its value from the query, because browsers
 * and most libraries drop `.` and `..` from a path, however they are encoded.
 */
export function parseUrlValues(segments: Record<string, string>, query: string): { variables: Values; given: Values } {
  const given = readQuery(query);
  const variables: Values = new Map();
  for (const [name, segment] of Object.entries(segments)) {
    variables.set(name, (segment === "-" ? given.get(name) : undefined) ?? decode(`the ${name}`, segment));
    if (segment === "-") given.delete(name);
  }
  return { variables, given };
}

/** Converts a parameter's text to the number, boolean or enum value that its schema expects. */
function coerce(text: string, schema: z.core.$ZodType): unknown {
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault) return coerce(text, schema.unwrap());
  if (schema instanceof z.ZodNumber) return /^-?\d+$/.test(text) ? Number(text) : text;
  if (schema instanceof z.ZodEnum) return normalizeCase(text, schema.options.map(String));
  return schema instanceof z.ZodBoolean && /^(true|false)$/i.test(text) ? text.toLowerCase() === "true" : text;
}

/**
 * Validates the query. An unknown parameter is an error, since ignoring a misspelt `ttlMs` would keep a key for ever.
 */
export function parseQuery<Schema extends z.ZodObject>(schema: Schema, given: Values): z.output<Schema> {
  const fields = new Map<string, z.core.$ZodType>(Object.entries(schema.shape));
  const entries = Array.from(given, ([name, text]) => {
    const field = fields.get(name);
    if (field) return [name, coerce(text, field)];
    const known = fields.size > 0 ? `its parameters are ${[...fields.keys()].join(", ")}` : "it takes none";
    throw new InvalidArgumentError(`this route has no parameter ${quote(name)}; ${known}`);
  });
  const result = schema.safeParse(Object.fromEntries(entries));
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const name = String(issue?.path[0]);
  if (!given.has(name)) throw new InvalidArgumentError(`this route needs the parameter ${name}`);
  throw new InvalidArgumentError(`${name} cannot be ${quote(given.get(name) ?? "")}: ${issue?.message ?? "not valid"}`);
}
