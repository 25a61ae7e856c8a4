/** `node freeze.js DIR`: writes `schemas.json` from a checkout of the first release that is built in DIR. It was run once. */
import { readFileSync, writeFileSync } from "node:fs";
import { register } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { z } from "zod";

/** By the name that it gets here: the module and the name of a schema. */
const places = {
  item: ["transport/envelopes", "itemSchema"],
  batch: ["kv/commands", "batchSchema"],
  identity: ["server/identity", "recordSchema"],
  genesis: ["cluster/genesis", "genesisSchema"],
  roster: ["cluster/roster", "rosterSchema"],
  about: ["protocol/view", "aboutSchema"],
  replica: ["protocol/replica", "recordSchema"],
  elector: ["protocol/messages", "electorStateSchema"],
  log: ["protocol/log", "recordSchema"],
  slot: ["protocol/log", "entrySchema"],
  extent: ["protocol/log", "extentSchema"],
  parked: ["server/catalog", "parkedSchema"],
  head: ["kv/head", "headSchema"],
  results: ["kv/results", "recordSchema"],
};
const urlOf = (file) => pathToFileURL(resolve(process.argv[2], `dist/${file}.js`)).href;

// Most of the schemas are private to their modules, so these are loaded with further exports.
const sources = {};
for (const [name, [file, schema]] of Object.entries(places)) {
  sources[urlOf(file)] ??= readFileSync(new URL(urlOf(file)), "utf8");
  sources[urlOf(file)] += `\nexport { ${schema} as frozen_${name} };`;
}
register("../../mutants/hooks.js", import.meta.url, { data: sources });

const shape = {};
for (const [name, [file]] of Object.entries(places)) shape[name] = (await import(urlOf(file)))[`frozen_${name}`];
const schemas = z.toJSONSchema(z.object(shape), { io: "input", reused: "ref", unrepresentable: "any" });
const lines = (entries) => Object.entries(entries).map(([name, schema]) => `"${name}":${JSON.stringify(schema)}`);
const text = `{"properties":{\n${lines(schemas.properties).join(",\n")}\n},"$defs":{\n${lines(schemas.$defs).join(",\n")}\n}}\n`;
writeFileSync(new URL("schemas.json", import.meta.url), text);
