/** Installs the package outside the checkout, and uses it. Run it with `npm run check:package`. */
import { spawn } from "node:child_process";
import { copyFileSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { build } from "esbuild";
import { claimPorts, until } from "../support/cluster.js";
import { checkout, environment, processesNaming, run, scratchDirectory, writeFile } from "./programs.js";
import { commit, copySources, manifest, pack } from "./sources.js";

/** With `--no`, npx runs what is installed or nothing. */
const npx = ["npx", "--no", "--"];

function filesIn(dir) {
  const entries = readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return entries.map(({ parentPath, name }) => join(parentPath, name).slice(dir.length + 1));
}

/** Runs `npx dpaxos dev` as a terminal would, in a process group of its own, while `use` runs. */
async function withDev(project, use) {
  const ports = await claimPorts();
  const words = [...npx.slice(1), "dpaxos", "dev", "--port", String(ports.first)];
  const dev = spawn("npx", words, { cwd: project, env: environment(), detached: true, stdio: "pipe" });
  let said = "";
  for (const stream of [dev.stdout, dev.stderr]) stream.on("data", (chunk) => (said += chunk));
  try {
    await until(() => said.includes("is serving") || dev.exitCode !== null, { timeoutMs: 90_000 });
    expect(said).to.include("9 nodes in 3 zones");
    await use(JSON.parse(readFileSync(join(project, ".dpaxos/cluster.json"), "utf8")).zones);
  } finally {
    if (dev.exitCode === null) process.kill(-dev.pid, "SIGINT");
    await until(() => processesNaming(`${project}/`).length === 0, { what: "dev to end every process" });
    await ports.release();
  }
}

/** Bundles a program into a place from which no package can be found, and gives its path. */
async function bundle(project, format) {
  const contents = `
    import { connect } from "dpaxos";
    connect({ servers: process.argv[2] }).then(async (client) => {
      console.log((await client.partition("user:42").get("name")).text(), "require" in globalThis);
      await client.close();
    });`;
  const outfile = `${project}-bundle.${format === "esm" ? "mjs" : "cjs"}`;
  await build({
    stdin: { contents, resolveDir: project },
    bundle: true,
    platform: "node",
    minify: true,
    format,
    outfile,
  });
  return outfile;
}

describe("the package", function () {
  this.timeout(480_000);
  let scratch;
  const projectOf = (source) => join(scratch.path, source.replaceAll(" ", "-"));

  async function install(source, location) {
    const project = projectOf(source);
    writeFile(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }));
    const tools = ["typescript", "@types/node"].map((name) => `${name}@${manifest.devDependencies[name]}`);
    await run(["npm", "install", "--prefer-offline", "--no-audit", location, ...tools], { cwd: project });
  }

  before(async () => {
    scratch = scratchDirectory();
    const copy = await copySources(join(scratch.path, "sources"));
    const url = await commit(copy);
    writeFile(join(copy, "dist/left-from-an-earlier-build.js"), "");
    await Promise.all([install("a git URL", url), pack(copy).then((archive) => install("npm pack", archive))]);
  });
  after(() => scratch.remove());

  for (const source of ["npm pack", "a git URL"]) {
    describe(`installed from ${source}`, () => {
      let project;
      const inProject = (...command) => run(command, { cwd: project });

      before(() => (project = projectOf(source)));

      it("holds the built sources with their declarations, the cluster files, the manual, and nothing else", () => {
        const built = filesIn(join(checkout, "src"))
          .filter((file) => file.endsWith(".ts") && !file.startsWith("testbed/terraform/"))
          .flatMap((file) => [".js", ".d.ts"].map((ending) => `dist/${file.replace(/\.ts$/, ending)}`));
        const copied = ["zones", "docs"].flatMap((folder) =>
          filesIn(join(checkout, folder)).map((file) => `${folder}/${file}`),
        );
        const installed = filesIn(join(project, "node_modules/dpaxos"));
        expect(installed.filter((file) => !/^(node_modules\/|LICENSE)/.test(file))).to.have.members([
          ...["README.md", "CONTRIBUTING.md", "package.json"],
          ...["index", "embedded", "web"].map((name) => `commonjs/${name}.d.cts`),
          ...built,
          ...copied,
        ]);
        expect(existsSync(join(project, "node_modules/mocha"))).to.equal(false);
      });

      it("holds every file that its README links to", () => {
        const installed = join(project, "node_modules/dpaxos");
        const links = [...readFileSync(join(installed, "README.md"), "utf8").matchAll(/\]\((?!https?:)([^)#]+)/g)];
        expect(links).to.have.length.above(10);
        expect(links.map(([, file]) => file).filter((file) => !existsSync(join(installed, file)))).to.deep.equal([]);
      });

      it("brings the lock file's version of every package that it needs", async () => {
        const locked = Object.entries(JSON.parse(readFileSync(join(checkout, "package-lock.json"), "utf8")).packages)
          .filter(([, { dev }]) => !dev)
          .map(([path, { version }]) => `${path.split("node_modules/").at(-1)}@${version}`);
        // This fails if any package lacks one that it needs.
        await inProject("npm", "ls", "--all");
        const installed = JSON.parse(await inProject("npm", "query", "#dpaxos *"));
        expect(installed.map(({ name }) => name)).to.include.members(["lmdb", "zod", "sonic-boom", "tweetnacl"]);
        expect(locked).to.include.members(installed.map(({ name, version }) => `${name}@${version}`));
      });

      it("serves with npx dpaxos dev, to the command, to strict TypeScript in both module systems, and to bundles", async () => {
        copyFileSync(new URL("consumer.ts", import.meta.url), join(project, "main.ts"));
        const options = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node"];
        await inProject(...npx, "tsc", ...options, "main.ts");
        copyFileSync(new URL("consumer.cts", import.meta.url), join(project, "common.cts"));
        await inProject(...npx, "tsc", ...options.with(2, "node16"), "common.cts");
        const bundles = await Promise.all(["esm", "cjs"].map((format) => bundle(project, format)));

        await withDev(project, async ({ tokyo, virginia }) => {
          await inProject(...npx, "dpaxos", "put", "user:42", "name", "Aiko", "--server", tokyo.nats);
          expect(JSON.parse(await inProject("node", "main.js", virginia.nats))).to.deep.equal({
            name: "Aiko",
            visits: 2,
            keys: ["copy", "name", "visits"],
            embedded: "done",
            refusal: "INVALID_ARGUMENT",
          });
          expect(JSON.parse(await inProject("node", "common.cjs", tokyo.nats))).to.deep.equal({
            name: "Aiko",
            refusal: "INVALID_ARGUMENT",
          });
          for (const file of bundles) expect(await run(["node", file, tokyo.nats])).to.equal("Aiko false\n");
        });
      });
    });
  }
});
