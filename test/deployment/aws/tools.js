/** What only the checks of `terraform/aws` need. It is fetched into a cache among the dependencies, and never installed. */
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { unpackDebianPackage } from "#dist/testbed/processes/nats-sources.js";
import { attempt, checkout, run, writeFile } from "../programs.js";

/** This release carries the schema of the provider's 6.25.0. */
const providerPackage = "@cdktf/provider-aws@21.22.1";
const parserPackage = "@cdktf/hcl2json@0.21.0";
const cache = join(checkout, "node_modules/.cache/deployment");

/** A folder enters the cache by a rename, so a fetch that fails leaves nothing. */
async function cached(name, fill) {
  const dir = join(cache, name.replace(/\W+/g, "-"));
  if (existsSync(dir)) return dir;
  mkdirSync(cache, { recursive: true });
  const scratch = mkdtempSync(join(cache, "download-"));
  try {
    await fill(scratch);
    renameSync(scratch, dir);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return dir;
}

/** The folder that has the declarations of each resource, as `NAME/index.d.ts`. */
export async function providerDeclarations() {
  const dir = await cached(providerPackage, async (scratch) => {
    const archive = (await run(["npm", "pack", "--silent", providerPackage], { cwd: scratch })).trim();
    await run(["tar", "-xzf", archive, "--wildcards", "package/lib/*/index.d.ts"], { cwd: scratch });
    rmSync(join(scratch, archive));
  });
  return join(dir, "package/lib");
}

/** Gives HashiCorp's parser, `parse(fileName, text)`. It makes each kind of block a list, and each expression a `${}`. */
export async function hclParser() {
  const dir = await cached(parserPackage, async (scratch) => {
    writeFile(join(scratch, "package.json"), "{}");
    await run(["npm", "install", "--ignore-scripts", "--no-audit", parserPackage], { cwd: scratch });
  });
  return createRequire(join(dir, "package.json"))("@cdktf/hcl2json").parse;
}

/** Runs `cloud-init schema` on a file. It gets no network, since some releases look for their cloud in any command. */
export async function cloudInitSchema(file) {
  const dir = await cached("cloud-init", (scratch) =>
    unpackDebianPackage("cloud-init", "cloud-init", { scratch, env: process.env }),
  );
  const command = [join(dir, "package/usr/bin/cloud-init"), "schema", "--config-file", file];
  const env = { PYTHONPATH: join(dir, "package/usr/lib/python3/dist-packages") };
  return attempt(["unshare", "--map-root-user", "--net", ...command], { env });
}
