/** The schema of a cluster file. It checks the form of each value; `load.ts` checks that the values agree. */
import { z } from "zod";
import { normalizeCase, quote } from "../../base/text.js";
import { machinePattern, machineRule, namePattern, zoneNodesMax, zonesMax } from "../../model/cluster-config.js";
import { hasLogin, isServerUrl, noLoginRule, serversMax, serverUrlRule } from "./server-url.js";
import type { Path, Source } from "./yaml.js";
import { historyMsRange, policySchema } from "../../model/policy.js";

const rttMsMax = 60_000;
const patternLengthMax = 1024;

/** Builds an error message that reads as a sentence after the field's name. */
function mustBe(expected: string): { error: (issue: { input?: unknown }) => string } {
  return {
    error: ({ input }) => {
      if (input === undefined || input === null) return `is missing; it must be ${expected}`;
      if (typeof input === "string") return `must be ${expected}, not ${quote(input)}`;
      if (typeof input === "number") return `must be ${expected}, not ${input}`;
      return `must be ${expected}, not ${Array.isArray(input) ? "a list" : "a mapping"}`;
    },
  };
}

/** A mapping with fixed keys. A key with nothing after it counts as left out. */
function fields<Shape extends z.ZodRawShape>(shape: Shape, example: string): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const known = Object.keys(shape);
  const key = z.string().refine((text) => known.includes(text), {
    error: ({ input }) => `has an unknown key ${quote(String(input))}; the keys are ${known.join(", ")}`,
    params: { isKey: true },
  });
  return z
    .map(key, z.unknown(), mustBe(`a mapping such as ${example}`))
    .transform((map): unknown => Object.fromEntries([...map].filter(([, value]) => value !== null)))
    .pipe(z.object(shape));
}

function numberIn(range: z.ZodNumber, expected: string): z.ZodType<number> {
  return z
    .string(mustBe(expected))
    .refine(
      (text) => /^\+?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i.test(text) && range.safeParse(Number(text)).success,
      mustBe(expected),
    )
    .transform(Number);
}

function wholeNumberIn(range: z.ZodNumber): z.ZodType<number> {
  return numberIn(range, `a whole number from ${range.minValue ?? 0} to ${range.maxValue ?? 0}`);
}

function oneOf<const Option extends string>(options: Option[]): z.ZodType<Option> {
  return z.preprocess((text) => normalizeCase(text, options), z.enum(options, mustBe(`one of ${options.join(", ")}`)));
}

/** Counts the entries of a list or a mapping, and checks them only if there are not too many. */
function atMost<Output>(countMax: number, noun: string, schema: z.ZodType<Output>): z.ZodType<Output> {
  const countOf = (input: unknown): number =>
    Array.isArray(input) ? input.length : input instanceof Map ? input.size : 0;
  return z
    .unknown()
    .refine((input) => countOf(input) <= countMax, `has more than ${countMax} ${noun}`)
    .pipe(schema);
}

/** Parses one entry of a list or a mapping. Its first error is reported for the whole, at the path `step`. */
function partAt<Part>(
  step: PropertyKey,
  input: unknown,
  schema: z.ZodType<Part>,
  context: z.RefinementCtx,
): z.ZodSafeParseResult<Part> {
  const result = schema.safeParse(input);
  const [issue] = result.error?.issues ?? [];
  const params = issue?.code === "custom" ? issue.params : undefined;
  if (issue) context.addIssue({ code: "custom", path: [step, ...issue.path], message: issue.message, params });
  return result;
}

/** Stops at the first item that is wrong. Zod's own list would describe every one. */
function listOf<Item>(item: z.ZodType<Item>, expected: string): z.ZodType<Item[]> {
  return z.array(z.unknown(), mustBe(expected)).transform((inputs, context) => {
    const items: Item[] = [];
    for (const [index, input] of inputs.entries()) {
      const result = partAt(index, input, item, context);
      if (!result.success) return z.NEVER;
      items.push(result.data);
    }
    return items;
  });
}

/** A mapping whose keys are names. It too stops at the first entry that is wrong. */
function mappingOf<Value>(
  keys: z.ZodType<string>,
  value: z.ZodType<Value>,
  example: string,
): z.ZodType<Map<string, Value>> {
  return z.map(z.string(), z.unknown(), mustBe(`a mapping such as ${example}`)).transform((inputs, context) => {
    const values = new Map<string, Value>();
    for (const [key, input] of inputs) {
      const result = partAt(key, key, keys, context).success ? partAt(key, input, value, context) : undefined;
      if (!result?.success) return z.NEVER;
      values.set(key, result.data);
    }
    return values;
  });
}

function byZone<Value>(value: z.ZodType<Value>, example: string): z.ZodType<Map<string, Value>> {
  return atMost(zonesMax, "zones", mappingOf(zoneKey, value, example));
}

/** Parses with `first` if `isFirst` says so, and else with `second`. A union's error would not say which of the two failed. */
function either<First, Second>(
  isFirst: (input: unknown) => boolean,
  first: z.ZodType<First>,
  second: z.ZodType<Second>,
): z.ZodType<First | Second> {
  return z.unknown().transform((input, context) => {
    const result = isFirst(input) ? first.safeParse(input) : second.safeParse(input);
    if (result.success) return result.data;
    for (const issue of result.error.issues) {
      const params = issue.code === "custom" ? issue.params : undefined;
      context.addIssue({ code: "custom", path: issue.path, message: issue.message, params });
    }
    return z.NEVER;
  });
}

function listOr<List, Single>(list: z.ZodType<List>, single: z.ZodType<Single>): z.ZodType<List | Single> {
  return either(Array.isArray, list, single);
}

const nameRule = 'a name of up to 63 ASCII letters, digits, "-" and "_" that starts with a letter or digit';
const name = z.string(mustBe(nameRule)).regex(namePattern, mustBe(nameRule));
const zoneKey = z.string().refine((text) => namePattern.test(text), {
  error: ({ input }) => `names a zone ${quote(String(input))}; a zone needs ${nameRule}`,
  params: { isKey: true },
});
const zoneList = atMost(zonesMax, "zones", listOf(name, "a list of zones such as [tokyo, virginia]"));
const milliseconds = numberIn(z.number().max(rttMsMax), `a number of milliseconds from 0 to ${rttMsMax}`);

// The refusal does not repeat the URL, which may hold a password.
const url = z
  .string(mustBe(serverUrlRule))
  .refine(isServerUrl, `must be ${serverUrlRule}`)
  .refine((text) => !hasLogin(text), noLoginRule);

const machineKey = z.string().refine((text) => machinePattern.test(text), {
  error: ({ input }) => `names a machine ${quote(String(input))}; a machine needs ${machineRule}`,
  params: { isKey: true },
});
const machinesExample = "{ host-a: [tokyo-1, tokyo-2] }";
const nodesOfMachine = listOr(
  atMost(zoneNodesMax, "names", listOf(name, "a list of nodes")),
  name.transform((node) => [node]),
);
const machines = either(
  (input) => input instanceof Map,
  atMost(zoneNodesMax, "machines", mappingOf(machineKey, nodesOfMachine, machinesExample)),
  numberIn(
    z.int().min(1).max(zoneNodesMax),
    `a count from 1 to ${zoneNodesMax} or a mapping such as ${machinesExample}`,
  ),
);

const zone = fields(
  {
    nodes: listOr(
      atMost(zoneNodesMax, "names", listOf(name, "a list of names")).refine(
        (names) => names.length > 0,
        "is empty; a zone needs a node",
      ),
      numberIn(z.int().min(1).max(zoneNodesMax), `a count from 1 to ${zoneNodesMax} or a list of names`),
    ),
    nats: listOr(atMost(serversMax, "servers", listOf(url, "a list of URLs")), url).optional(),
    machines: machines.optional(),
  },
  "{ nodes: 3 }",
);

const patternRule = 'a pattern such as "bank/*"';
const rule = fields(
  {
    match: z
      .string(mustBe(patternRule))
      .refine((text) => text !== "" && text.isWellFormed(), mustBe(patternRule))
      .refine((text) => text.length <= patternLengthMax, `has more than ${patternLengthMax} characters`),
    nodeFailures: wholeNumberIn(policySchema.shape.nodeFailures).optional(),
    zoneFailures: wholeNumberIn(policySchema.shape.zoneFailures).optional(),
    election: oneOf(policySchema.shape.election.options).optional(),
    placement: oneOf(policySchema.shape.placement.options).optional(),
    reads: oneOf(policySchema.shape.reads.options).optional(),
    zones: zoneList.optional(),
    mirrors: zoneList.optional(),
    historyMs: numberIn(
      z.int().min(historyMsRange.min).max(historyMsRange.max),
      `a whole number of milliseconds from ${historyMsRange.min} to ${historyMsRange.max}`,
    ).optional(),
  },
  '{ match: "bank/*", zoneFailures: 1 }',
);

const repairRule = 'a number of milliseconds from 1000 up, or "never"';
const repairAfter = z
  .string(mustBe(repairRule))
  .transform((text) => normalizeCase(text, ["never"]))
  .refine((text) => text === "never" || (/^\d{1,15}$/.test(text) && Number(text) >= 1000), mustBe(repairRule))
  .transform((text) => (text === "never" ? Infinity : Number(text)));

const rttRow = byZone(milliseconds, "{ tokyo: 113 }");

const fileSchema = fields(
  {
    name,
    zones: byZone(zone, "{ tokyo: { nodes: 3 } }").refine(
      (zones) => zones.size > 0,
      "is empty; a cluster needs a zone",
    ),
    rttMs: byZone(rttRow.nullable(), "{ virginia: { tokyo: 172 } }").optional(),
    localRttMs: milliseconds.optional(),
    repairAfterMs: repairAfter.optional(),
    partitions: listOf(rule, 'a list such as [{ match: "bank/*" }]').optional(),
  },
  "{ name: demo, zones: { tokyo: { nodes: 3 } } }",
);

/** A cluster file whose every value has the right form. The values may still contradict each other. */
export type FileShape = z.output<typeof fileSchema>;

export function checkShape(source: Source): FileShape {
  if (source.content === null) throw source.error([], "the file is empty; it needs name and zones");
  const result = fileSchema.safeParse(source.content);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  if (issue === undefined) throw source.error([], "this is not a cluster file");
  // A bad key is found on its own line, but is a fault of the mapping that holds it.
  const isKey = issue.code === "custom" && issue.params?.isKey === true;
  throw source.error(issue.path, `${fieldName(isKey ? issue.path.slice(0, -1) : issue.path)} ${issue.message}`);
}

function fieldName(path: Path): string {
  if (path.length === 0) return "the file";
  return path
    .map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`))
    .join("")
    .slice(1);
}
