/** A module's blocks, and how they depart from the provider's schema. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { schemaOf } from "./schema.js";
import { hclParser, providerDeclarations } from "./tools.js";

/**
 * Gives the parsed files but for `variables.tf`, and `blocks`: each resource, data source and provider as
 * `{ kind, type, address, schema, settings, meta }`, where `meta` has the arguments that are Terraform's own.
 */
export async function readConfiguration(dir) {
  const [parse, declarations] = await Promise.all([hclParser(), providerDeclarations()]);
  const files = readdirSync(dir).filter((file) => file.endsWith(".tf") && file !== "variables.tf");
  const parsed = await parse(dir, files.map((file) => readFileSync(join(dir, file), "utf8")).join("\n"));
  const block = (kind, type, address, [{ for_each, depends_on, lifecycle: [lifecycle] = [], ...settings }]) => {
    const schema = schemaOf(declarations, kind, type);
    return { kind, type, address, schema, settings, meta: { for_each, depends_on, lifecycle } };
  };
  const blocks = ["resource", "data"].flatMap((kind) =>
    Object.entries(parsed[kind]).flatMap(([type, named]) =>
      Object.entries(named).map(([name, bodies]) =>
        block(kind, type, `${kind === "data" ? "data." : ""}${type}.${name}`, bodies),
      ),
    ),
  );
  return { parsed, blocks: [block("provider", "aws", "aws_provider.default", parsed.provider.aws), ...blocks] };
}

export const unwrap = (expression) => expression.slice(2, -1);

function typeOf(value) {
  if (Array.isArray(value)) return "list";
  return typeof value === "object" ? "map" : typeof value;
}

/** `settings` may be as written, where an expression may have any type, or as evaluated. */
export function settingProblems(where, settings, fields) {
  const missing = Object.keys(fields).filter((name) => fields[name].required && (settings[name] ?? null) === null);
  const problems = Object.entries(settings).flatMap(([name, value]) => {
    if (!Object.hasOwn(fields, name)) return `${where} has no argument ${name}`;
    const { type, fields: inner, repeats } = fields[name];
    if (inner === undefined) {
      const fits = value === null || typeOf(value) === type || String(value).startsWith("${");
      return fits ? [] : `${where}.${name} is a ${typeOf(value)}, and must be a ${type}`;
    }
    if (!Array.isArray(value)) return `${where}.${name} must be a block`;
    if (value.length > 1 && !repeats) return `${where} may have only one ${name}`;
    return value.flatMap((each) => settingProblems(`${where}.${name}`, each, inner));
  });
  return [...problems, ...missing.map((name) => `${where} needs ${name}`)];
}

export function schemaProblems(blocks) {
  return blocks.flatMap(({ kind, type, address, schema, settings, meta }) => {
    if (schema === undefined) return `the provider has no ${kind} ${type}`;
    const ignored = (meta.lifecycle?.ignore_changes ?? []).map(unwrap);
    return [
      ...settingProblems(address, settings, schema.fields),
      ...ignored.filter((name) => !(name in schema.fields)).map((name) => `${address} has no ${name} to ignore`),
      // The provider would take this, and put the resource into the first zone's region.
      ...("region" in schema.fields && !("region" in settings) ? [`${address} does not name its region`] : []),
    ];
  });
}
