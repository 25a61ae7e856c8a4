/**
 * Lets Terraform evaluate `terraform/aws` without the provider. Each AWS block becomes a `terraform_data` that holds its
 * settings, and a local value that adds the schema's other attributes. That finds a bad expression, key or attribute, a
 * cycle, and a `for_each` that cannot be planned. It says nothing of what AWS would do.
 */
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { writeFile } from "../programs.js";
import { terraformIn } from "../terraform.js";
import { readConfiguration, unwrap } from "./configuration.js";

const reference = /\b(?:data\.)?aws_\w+\.\w+/g;
const nameOf = (address) => address.replaceAll(".", "__");

/** An unset string attribute gets the value `ADDRESS[KEY].ATTRIBUTE`, which shows where it came from. */
function unsetAttributes({ address, schema }, key) {
  const entries = Object.entries(schema.attributes).map(([name, type]) => {
    const values = { string: `${address}[${key}].${name}`, number: 0, boolean: false, list: [] };
    return `${name} = ${JSON.stringify(values[type] ?? {})}`;
  });
  return `{ ${entries.join(", ")} }`;
}

/** `answers` has, by type, the attributes that AWS would fill in: expressions, which may use `each`. */
function translate({ parsed, blocks }, answers) {
  const redirect = (value) =>
    JSON.parse(JSON.stringify(value).replace(reference, (address) => `local.${nameOf(address)}`));
  const standIns = {};
  const locals = redirect(Object.assign({}, ...parsed.locals));
  for (const block of blocks) {
    const { kind, type, address, settings, meta } = block;
    const name = nameOf(address);
    const needs = [...(kind === "provider" ? [] : [blocks[0].address]), ...(meta.depends_on ?? []).map(unwrap)];
    standIns[name] = {
      ...redirect({ for_each: meta.for_each, lifecycle: { precondition: meta.lifecycle?.precondition } }),
      input: { settings: redirect(settings), found: answers[type] ?? {} },
      depends_on: needs.map((each) => `terraform_data.${nameOf(each)}`),
    };
    const whole = (held, key) => `merge(${unsetAttributes(block, key)}, ${held}.output.found, ${held}.output.settings)`;
    locals[name] = meta.for_each
      ? `\${{ for key, held in terraform_data.${name} : key => ${whole("held", "${key}")} }}`
      : `\${${whole(`terraform_data.${name}`, "")}}`;
  }
  return {
    resource: { terraform_data: standIns },
    locals,
    ...redirect({ module: parsed.module, output: parsed.output }),
  };
}

/** Rewrites the module in `dir`, which must be a copy. Its `resources()` are those of the last apply. */
export async function withStandIns(dir, answers) {
  const configuration = await readConfiguration(dir);
  for (const file of readdirSync(dir)) if (file !== "variables.tf") rmSync(join(dir, file), { recursive: true });
  writeFile(join(dir, "main.tf.json"), JSON.stringify(translate(configuration, answers), null, 2));
  const terraform = terraformIn(dir, join(dir, "work"));
  await terraform.run("init");

  /** Each as `{ type, address, key, schema, settings }`. */
  function resources() {
    const state = JSON.parse(readFileSync(join(dir, "work/terraform.tfstate"), "utf8"));
    return configuration.blocks.flatMap(({ type, address, schema }) =>
      state.resources
        .find(({ name }) => name === nameOf(address))
        .instances.map(({ index_key: key = "", attributes }) => {
          return { type, address, key, schema, settings: attributes.output.value.settings };
        }),
    );
  }
  return { ...terraform, resources };
}
