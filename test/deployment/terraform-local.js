/** Applies `terraform/local`. Run it with `npm run check:terraform`. */
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect } from "chai";
import { connect } from "dpaxos";
import { claimPorts } from "../support/cluster.js";
import { expectExactCount, keepIncrementing } from "../system/load.js";
import { needsPrograms } from "../support/needs.js";
import { checkout, dpaxos, processesNaming, scratchDirectory } from "./programs.js";
import { terraformIn } from "./terraform.js";

/** Gives each suite a testbed of its own, which is destroyed even if the tests fail. */
function testbed(dirName, settings = () => ({})) {
  const bed = {
    change: (verb, changes, ...flags) => bed.terraform.change(verb, { ...bed.variables, ...changes }, ...flags),
    async succeed(...words) {
      const { status, output, text } = await bed.change(...words);
      expect(status, output).to.equal(0);
      return text;
    },
    processes: () => processesNaming(`${bed.variables.dir}/`),
    pids: () => bed.processes().map(({ pid }) => pid),
    pidOf: (name) => Number(readFileSync(join(bed.variables.dir, "run", `${name}.pid`), "utf8")),
  };
  let ports;
  before(async () => {
    bed.scratch = scratchDirectory();
    ports = await claimPorts();
    bed.variables = { dir: join(bed.scratch.path, dirName), port: ports.first, ...settings(bed.scratch.path) };
    bed.terraform = terraformIn(join(checkout, "terraform/local"), join(bed.scratch.path, "terraform"));
    await bed.terraform.run("init");
  });
  after(async () => {
    if (bed.pids().length > 0) await bed.change("destroy");
    await ports.release();
    bed.scratch.remove();
  });
  return bed;
}

needsPrograms("terraform").describe("terraform/local", function () {
  this.timeout(120_000);

  describe("with the default cluster file", () => {
    const bed = testbed("cluster");
    let urls;

    it("applies, with the client ports of dpaxos dev", async () => {
      await bed.succeed("apply");
      urls = (await bed.terraform.outputs()).nats_urls;
      const at = (offset) => `nats://127.0.0.1:${bed.variables.port + offset}`;
      expect(urls).to.deep.equal({ california: at(0), virginia: at(1), tokyo: at(2) });
      expect(bed.processes(), "nine nodes, three servers and the links").to.have.length(13);
    });

    it("takes a write in one zone and reads it in another, over a delayed link", async () => {
      await dpaxos("put", "user:42", "name", "Aiko", "--server", urls.tokyo);
      expect(await dpaxos("get", "user:42", "name", "--server", urls.virginia)).to.equal("Aiko");
      const { zone, nodes } = JSON.parse(await dpaxos("status", "--json", "--server", urls.virginia));
      expect(zone).to.equal("virginia");
      const nearestMs = (to) => Math.min(...nodes.filter((node) => node.zone === to).map(({ rttMs }) => rttMs));
      expect(nearestMs("california")).to.be.within(62, 171);
      expect(nearestMs("tokyo")).to.be.at.least(172);
    });

    it("changes nothing at a second apply", async () => {
      const before = bed.pids();
      expect(await bed.succeed("apply")).to.include("0 added, 0 changed, 0 destroyed");
      expect(bed.pids()).to.deep.equal(before);
    });

    it("leaves no process and no file after destroy, though one node was paused and one dead", async () => {
      process.kill(bed.pidOf("tokyo-1"), "SIGSTOP");
      process.kill(bed.pidOf("virginia-1"), "SIGKILL");
      await bed.succeed("destroy");
      expect(bed.processes()).to.deep.equal([]);
      expect(existsSync(bed.variables.dir)).to.equal(false);
    });
  });

  describe("secured, with three servers in each zone and a path that a shell would misread", () => {
    const bed = testbed("it's a $(dir) %s ${x}", (scratch) => {
      const file = join(scratch, "two zones.yaml");
      const zones = '  west: { nodes: ["007", "no", ash] }\n  east: { nodes: 1 }\n';
      writeFileSync(file, `name: two\nzones:\n${zones}rttMs: { west: { east: 20 } }\n`);
      return { zones_file: file, secure: true, nats_servers: 3 };
    });
    let said;
    let security;
    let lists;
    const connectIn = (zone) => connect({ servers: lists[zone], zone, credentials: security.client, ca: security.ca });

    it("applies, and refuses a client without credentials", async () => {
      said = await bed.succeed("apply");
      ({ security, nats_url_lists: lists } = await bed.terraform.outputs());
      expect(lists.west).to.have.length(3);
      const refusal = await connect({ servers: lists.west, ca: security.ca }).catch((error) => error);
      expect(refusal.code).to.equal("DENIED");
    });

    it("has no password in the state, the output, a log or a process's arguments", () => {
      const read = (...path) => readFileSync(join(...path), "utf8");
      const { dir } = bed.variables;
      const logs = readdirSync(join(dir, "logs")).map((file) => read(dir, "logs", file));
      const state = read(bed.scratch.path, "terraform/terraform.tfstate");
      const everything = [said, state, ...logs, JSON.stringify(bed.processes())].join();
      for (const user of ["peer", "client", "operator"]) {
        const { password } = JSON.parse(read(dir, "security/credentials", `${user}.json`));
        expect(everything.includes(password), user).to.equal(false);
      }
    });

    it("serves through the death of a server, and keeps its data through a restart of everything", async () => {
      let client = await connectIn("west");
      let values;
      try {
        const load = keepIncrementing([client.partition("counter")]);
        await load.progress();
        process.kill(bed.pidOf("nats.west.1"), "SIGKILL");
        await load.progress();
        values = await load.stop();
        await client.close();

        const before = bed.pids();
        await bed.succeed("apply", {}, "-replace=terraform_data.setup");
        expect(bed.pids().filter((pid) => !before.includes(pid))).to.have.length(11);
        client = await connectIn("east");
        await expectExactCount(client.partition("counter"), values);
      } finally {
        await client.close();
      }
    });

    it("leaves only the files of others after destroy", async () => {
      writeFileSync(join(bed.variables.dir, "notes.txt"), "mine");
      await bed.succeed("destroy");
      expect(bed.processes()).to.deep.equal([]);
      expect(readdirSync(bed.variables.dir)).to.deep.equal(["notes.txt"]);
    });
  });

  describe("with bad input", () => {
    const bed = testbed("cluster");

    async function expectRefusal(changes, cause) {
      const { status, text } = await bed.change("apply", changes);
      expect(text).to.include(cause);
      expect(status).to.equal(1);
      expect(bed.processes()).to.deep.equal([]);
      await bed.succeed("destroy", changes);
    }

    it("names a port that is in use", async () => {
      const port = bed.variables.port + 1;
      const holder = createServer().listen(port, "127.0.0.1");
      await once(holder, "listening");
      await expectRefusal({}, `port ${port} on 127.0.0.1 is in use`).finally(() => holder.close());
    });

    it("names the line of a fault in the cluster file", async () => {
      const file = join(bed.scratch.path, "typo.yaml");
      writeFileSync(file, "name: typo\nzones: { a: { nodes: 1 } }\nlocalRtt: 5\n");
      await expectRefusal({ zones_file: file }, 'typo.yaml:3: the file has an unknown key "localRtt"');
    });

    it("does not take, and so never deletes, data that it has not made", async () => {
      mkdirSync(join(bed.variables.dir, "data"), { recursive: true });
      await expectRefusal({}, "holds data/ already");
      expect(readdirSync(bed.variables.dir)).to.deep.equal(["data"]);
    });
  });
});
