/** The JSON of a transaction, in one partition or across several. */
import { z } from "zod";
import type { Condition, Operation, Value } from "../sdk/types.js";

type Placed = Partial<Record<"partition", string>>;

const key = z.string();
const count = z.int().min(0);
const ttlMs = z.int().min(1);
const valueFields = { value: z.string().optional(), valueBase64: z.base64().optional() };

type PartitionField = z.ZodType<string | undefined>;

/** The value, if it is given in exactly one of its two forms. */
function valueIn(value: string | undefined, valueBase64: string | undefined): Value | undefined {
  if (valueBase64 === undefined) return value;
  return value === undefined ? Buffer.from(valueBase64, "base64") : undefined;
}

function operationSchemaWith(partition: PartitionField): z.ZodType<Operation & Placed> {
  const target = { partition, key };
  const putFields = { ...target, ...valueFields, ttlMs: ttlMs.optional() };
  return z
    .discriminatedUnion("op", [
      z.strictObject({ op: z.literal("get"), ...target }),
      z.strictObject({ op: z.literal("put"), ...putFields }),
      z.strictObject({ op: z.literal("putIfAbsent"), ...putFields }),
      z.strictObject({ op: z.literal("delete"), ...target }),
      z.strictObject({ op: z.literal("increment"), ...target, by: z.int().optional(), ttlMs: ttlMs.optional() }),
      z.strictObject({ op: z.literal("touch"), ...target, ttlMs }),
      z.strictObject({
        op: z.literal("enqueue"),
        partition,
        queue: key,
        ...valueFields,
        delayMs: count.optional(),
        id: key.optional(),
      }),
      z.strictObject({ op: z.literal("cancel"), partition, id: key }),
      z.strictObject({ op: z.literal("requeue"), partition, id: key }),
      z.strictObject({ op: z.literal("ack"), partition, delivery: key }),
    ])
    .transform((operation, context) => {
      if (operation.op !== "put" && operation.op !== "putIfAbsent" && operation.op !== "enqueue") return operation;
      const { value: text, valueBase64, ...rest } = operation;
      const value = valueIn(text, valueBase64);
      if (value !== undefined) return { ...rest, value };
      context.addIssue({ code: "custom", message: `${rest.op} needs either "value" or "valueBase64"` });
      return z.NEVER;
    });
}

const checkFieldsSchema = z.strictObject({
  key: key.optional(),
  revision: count.optional().describe("With `key`: its revision, or 0 if it must be absent. With `count`: the list's."),
  exists: z.boolean().optional().describe("With `key`."),
  ...valueFields,
  lock: key.optional(),
  token: z.int().min(1).optional(),
  prefix: key.optional(),
  start: key.optional(),
  end: key.optional(),
  count: count.optional().describe("The range has this many keys, and none was written after `revision`."),
});

/** The condition that has exactly these fields, if there is one. */
function conditionOf(fields: z.infer<typeof checkFieldsSchema>): Condition | undefined {
  const { prefix, start, end, ...named } = fields;
  const { key, revision, exists, lock, token, count } = named;
  const value = valueIn(named.value, named.valueBase64);
  if (Object.keys(named).length !== 2) return undefined;
  if (count !== undefined && revision !== undefined) return { prefix, start, end, count, revision };
  if ((prefix ?? start ?? end) !== undefined) return undefined;
  if (key === undefined) return lock !== undefined && token !== undefined ? { lock, token } : undefined;
  if (revision !== undefined) return { key, revision };
  if (exists !== undefined) return { key, exists };
  return value === undefined ? undefined : { key, value };
}

function checkSchemaWith(partition: PartitionField): z.ZodType<Condition & Placed> {
  return checkFieldsSchema.extend({ partition }).transform(({ partition, ...fields }, context) => {
    const condition = conditionOf(fields);
    if (condition) return partition === undefined ? condition : { ...condition, partition };
    const message =
      'a check needs "key" and one of "revision", "exists", "value" or "valueBase64"; or "lock" and "token"; or a range with "count" and "revision"';
    context.addIssue({ code: "custom", message });
    return z.NEVER;
  });
}

const noPartition = z.never("only a transaction across partitions names one here").optional();
const partitionName = z.string("each check and operation must name its partition");

function withName<Item extends Placed>(item: Item): Item & { partition: string } {
  return { ...item, partition: item.partition ?? "" };
}

// Unknown fields are refused: ignoring a misspelt "checks" would turn a conditional write into an unconditional one.
export const txnSchema = z.strictObject({
  checks: z.array(checkSchemaWith(noPartition)).optional(),
  ops: z.array(operationSchemaWith(noPartition)).optional(),
});

export const txnAcrossSchema = z.strictObject({
  checks: z.array(checkSchemaWith(partitionName).transform(withName)).optional(),
  ops: z.array(operationSchemaWith(partitionName).transform(withName)).optional(),
});
