/** Checks decoded values against schemas, with code that is compiled when it is first needed. */
import { z } from "zod";

/** Returns undefined for a value that does not fit. */
type Parser = (value: unknown) => unknown;

const parsers = new WeakMap<z.core.$ZodType, Parser>();

/** Returns what `schema.parse` would, or undefined if the value does not fit. It stops at the first fault. */
export function parse<T>(schema: z.core.$ZodType<T>, value: unknown): T | undefined {
  let parser = parsers.get(schema);
  if (!parser) {
    parser = schema instanceof z.ZodDiscriminatedUnion ? unionParser(schema) : compiledParser(schema);
    parsers.set(schema, parser);
  }
  return parser(value) as T | undefined;
}

/**
 * Stands for a large schema inside another. A schema is compiled into one function with all its parts, and V8 does not
 * optimise a very large function. This part gets its own, and a discriminated union gets one for each option.
 */
export function compiledApart<T>(schema: z.ZodType<T>): z.ZodType<T> {
  return z.unknown().transform((input, context) => {
    const value = parse(schema, input);
    if (value === undefined) context.issues.push({ code: "custom", input });
    return value as T;
  });
}

function unionParser(union: z.ZodDiscriminatedUnion): Parser {
  const { discriminator } = union.def;
  const options = new Map<unknown, z.core.$ZodType>();
  for (const option of union.options) {
    const tag: unknown = option instanceof z.ZodObject && option.shape[discriminator];
    if (!(tag instanceof z.ZodLiteral || tag instanceof z.ZodEnum)) return compiledParser(union);
    for (const value of tag instanceof z.ZodLiteral ? tag.values : tag.options) options.set(value, option);
  }
  return (value) => {
    const option = options.get((value as Record<string, unknown> | null | undefined)?.[discriminator]);
    return option && parse(option, value);
  };
}

/** A `parse` that fails describes every wrong item, at hundreds of times the item's size. So none may fail here. */
function compiledParser(schema: z.core.$ZodType): Parser {
  const orUndefined = z.union([schema, z.unknown().transform(() => undefined)]);
  const compiled = z.compile(orUndefined);
  if (compiled !== orUndefined) return (value) => compiled.parse(value);
  // The schema cannot be compiled, or this runtime forbids generated code.
  return (value) => (z.validate(schema, value) ? z.parse(schema, value) : undefined);
}
