/** Reads a request's path and query. It is strict, as a fault that was let through would name another key. */
import { z } from "zod";
import { InvalidArgumentError } from "../../base/errors.js";
import { normalizeCase, quote } from "../../base/text.js";

type Values = Map<string, string>;

export function variablesOf(template: string): string[] {
  return Array.from(template.matchAll(/\{(\w+)\}/g), ([, name = ""]) => name);
}

/** A key is the rest of the path, so its slashes need no encoding. */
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
    const isStray = /%(?![\da-f]{2})/i.test(text);
    const cause = isStray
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

/** Browsers and most libraries drop `.` and `..` from a path, however encoded. So `-` takes its value from the query. */
export function readTarget(segments: Record<string, string>, query: string): { variables: Values; given: Values } {
  const given = readQuery(query);
  const variables: Values = new Map();
  for (const [name, segment] of Object.entries(segments)) {
    variables.set(name, (segment === "-" ? given.get(name) : undefined) ?? decode(`the ${name}`, segment));
    if (segment === "-") given.delete(name);
  }
  return { variables, given };
}

/** A query has only text, so this gives a number or a flag to the parameters that want one. */
function typed(text: string, schema: z.core.$ZodType): unknown {
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault) return typed(text, schema.unwrap());
  if (schema instanceof z.ZodNumber) return /^-?\d+$/.test(text) ? Number(text) : text;
  if (schema instanceof z.ZodEnum) return normalizeCase(text, schema.options.map(String));
  return schema instanceof z.ZodBoolean && /^(true|false)$/i.test(text) ? text.toLowerCase() === "true" : text;
}

/** A misspelt `ttlMs` that was ignored would keep a key for ever. */
export function parseQuery<Schema extends z.ZodObject>(schema: Schema, given: Values): z.output<Schema> {
  const fields = new Map<string, z.core.$ZodType>(Object.entries(schema.shape));
  const entries = Array.from(given, ([name, text]) => {
    const field = fields.get(name);
    if (field) return [name, typed(text, field)];
    const known = fields.size > 0 ? `its parameters are ${[...fields.keys()].join(", ")}` : "it takes none";
    throw new InvalidArgumentError(`this route has no parameter ${quote(name)}; ${known}`);
  });
  const result = schema.safeParse(Object.fromEntries(entries));
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const name = String(issue?.path[0]);
  throw new InvalidArgumentError(`${name} cannot be ${quote(given.get(name) ?? "")}: ${issue?.message ?? "not valid"}`);
}
