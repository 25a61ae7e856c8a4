import { deepStrictEqual } from "node:assert";
import { z } from "zod";
import { compiledApart, parse } from "#dist/base/schema-parser.js";

const union = z.discriminatedUnion("type", [
  z.object({ type: z.literal("one"), count: z.int() }),
  z.object({ type: z.enum(["two", "three"]), text: z.string().optional() }),
]);
const fitting = [{ type: "one", count: 1, unknown: 2 }, { type: "two" }, { type: "three", text: "a" }];
const others = [{ type: "one" }, { type: "two", text: 1 }, { type: "four" }, {}, [], "one", null, undefined];

describe("parse", () => {
  const schemas = {
    "a discriminated union": union,
    "a union whose option is a union": z.discriminatedUnion("type", [union, z.object({ type: z.literal("five") })]),
    "a schema that cannot be compiled": z.xor([union, z.boolean()]),
  };
  for (const [name, schema] of Object.entries(schemas)) {
    it(`gives what zod gives for ${name}, alone or compiled apart`, () => {
      const outer = z.object({ part: compiledApart(schema) });
      for (const value of fitting) {
        deepStrictEqual(parse(schema, value), schema.parse(value));
        deepStrictEqual(parse(outer, { part: value }), { part: schema.parse(value) });
      }
      for (const value of others) {
        deepStrictEqual(parse(schema, value), undefined);
        deepStrictEqual(parse(outer, { part: value }), undefined);
      }
      deepStrictEqual(parse(outer, {}), undefined);
    });
  }
});
