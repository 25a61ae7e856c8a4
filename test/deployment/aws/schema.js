/** The AWS provider's schema, read from the declarations that were generated from it. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";

const snakeCase = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** `string`, `number`, `boolean`, `list`, `map`, or the name of a structure. */
function typeOf(member) {
  const text = member.type.getText().replace(/\s*\|\s*cdktf\.IResolvable\b/g, "");
  if (text.endsWith("[]")) return "list";
  if (text === "cdktf.IResolvable") return "boolean";
  return text.startsWith("{") ? "map" : text;
}

/** By name, each argument's `{ type, required }`. A block has `fields` and `repeats` too. */
function fieldsOf(declaration, structures) {
  const fields = declaration.members.map((member) => {
    const comment = member.getFullText();
    // The link to an argument's documentation has its true name.
    const [, name] = /\{@link \S+#(\w+) /.exec(comment);
    const field = { type: typeOf(member), required: member.questionToken === undefined };
    if (!comment.includes(`* ${name} block`)) return [name, field];
    const structure = structures.get(/^\w+/.exec(member.type.getText())[0]);
    return [name, { ...field, repeats: field.type === "list", fields: fieldsOf(structure, structures) }];
  });
  return Object.fromEntries(fields);
}

/**
 * `kind` is `resource`, `data` or `provider`. Gives the `fields` that may be set and the types of the `attributes` that
 * may be read, or nothing if the provider has no such type.
 */
export function schemaOf(declarations, kind, type) {
  const folder = { resource: type.replace(/^aws_/, ""), data: `data_${type}`, provider: "provider" }[kind];
  const file = join(declarations, folder.replaceAll("_", "-"), "index.d.ts");
  if (!existsSync(file)) return undefined;
  const { statements } = ts.createSourceFile(file, readFileSync(file, "utf8"), ts.ScriptTarget.Latest, true);
  const main = statements.filter(ts.isClassDeclaration).find((each) => each.getText().includes(`Type = "${type}"`));
  if (main === undefined) return undefined;
  const structures = new Map(statements.filter(ts.isInterfaceDeclaration).map((each) => [each.name.text, each]));
  const getters = main.members.filter(ts.isGetAccessor).filter(({ name }) => !name.text.endsWith("Input"));
  return {
    fields: fieldsOf(structures.get(`${main.name.text}Config`), structures),
    attributes: Object.fromEntries(getters.map((getter) => [snakeCase(getter.name.text), typeOf(getter)])),
  };
}
