/** A request of every type, made from its schema, so that a new type joins the tests of rights by itself. */
import { requestSchema } from "#dist/wire/requests.js";

const namingFields = ["partition", "name", "prefix"];

/** Fills in a schema. Each field that can name a partition names the target, and `found` is called for it. */
function sampleOf(schema, field, target, found) {
  const { def } = schema;
  const inner = (each, name = field) => sampleOf(each, name, target, found);
  switch (def.type) {
    case "object":
      return Object.fromEntries(Object.entries(def.shape).map(([name, each]) => [name, inner(each, name)]));
    case "optional":
    case "default":
      return namingFields.includes(field) ? inner(def.innerType) : undefined;
    case "nullable":
      return namingFields.includes(field) ? inner(def.innerType) : null;
    case "array":
      return [inner(def.element, field.replace(/s$/, ""))];
    case "tuple":
      return def.items.map((each) => inner(each));
    case "union":
      return inner(def.options[0]);
    case "literal":
      return def.values[0];
    case "enum":
      return Object.values(def.entries)[0];
    case "boolean":
      return false;
    case "custom":
      return new Uint8Array([1]);
    case "number":
      return namingFields.includes(field) ? found(target.id) : Math.max(1, schema.minValue);
    case "string":
      if (namingFields.includes(field)) return found(target.name);
      if (field === "topic") return "qmail";
      return field === "end" ? "\xff" : "k".repeat(Math.max(1, schema.minLength ?? 1));
    default:
      throw new Error(`the samples of requests know no schema of the type "${def.type}"; add it here`);
  }
}

/** What a schema cannot say: a write that changes something. */
const adjustments = {
  write: { checks: [], ops: [{ op: "put", key: "k", value: new Uint8Array([1]) }] },
};

export const requestTypes = requestSchema.options.map(({ shape }) => shape.type.value);

/** `target` has a partition's `id` and `name`. `namesPartition` says whether the request has either. */
export function sampleRequest(type, target) {
  const schema = requestSchema.options.find(({ shape }) => shape.type.value === type);
  let namesPartition = false;
  const sample = sampleOf(schema, "", target, (value) => ((namesPartition = true), value));
  // A consumer's prefix only narrows an answer, which the node filters by the user's rights.
  if ("topic" in sample) namesPartition = false;
  return { request: schema.parse({ ...sample, ...adjustments[type] }), namesPartition };
}

/** Whether the answer is a refusal, or what a node says of an id that it does not know. */
export function isRefusal(answer) {
  return answer?.code === "DENIED" || (answer?.type === "elsewhere" && answer.node === null);
}

/** All the text in an answer, also that in its bytes. */
export function textIn(answer) {
  const shown = (_, value) => {
    const bytes = value?.type === "Buffer" ? value.data : value instanceof Uint8Array ? value : undefined;
    return bytes ? Buffer.from(bytes).toString("latin1") : value;
  };
  return JSON.stringify(answer ?? null, shown);
}
