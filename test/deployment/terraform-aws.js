/** Checks `terraform/aws` as far as that can be done without AWS. Run it with `npm run check:terraform`. */
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { until } from "../support/cluster.js";
import { needsPrograms } from "../support/needs.js";
import { install } from "./aws/boot.js";
import { readConfiguration, schemaProblems, settingProblems } from "./aws/configuration.js";
import { withStandIns } from "./aws/stand-ins.js";
import { cloudInitSchema } from "./aws/tools.js";
import { Host } from "./host.js";
import { editFile, run, scratchDirectory, writeFile } from "./programs.js";
import { copyTerraform } from "./terraform.js";

const answers = {
  aws_s3_bucket: { id: "files", bucket: "files" },
  // Every region has four availability zones, and the first of them lacks the instance type.
  aws_availability_zones: { names: [..."abcd"].map((letter) => `\${each.value.region}${letter}`) },
  aws_ec2_instance_type_offerings: { locations: [..."dcb"].map((letter) => `\${each.value.region}${letter}`) },
};

needsPrograms("terraform").describe("terraform/aws", function () {
  this.timeout(240_000);
  let scratch, required;
  before(() => {
    scratch = scratchDirectory();
    required = {
      package_file: writeFile(join(scratch.path, "dpaxos.tgz"), "an archive"),
      operator_cidrs: ["203.0.113.7/32"],
      ssh_public_key: "ssh-ed25519 AAAA",
    };
  });
  after(() => scratch.remove());

  /** Each edit is `[file, from, to]`. */
  function copyModule(...edits) {
    const dir = join(copyTerraform(mkdtempSync(join(scratch.path, "copy-"))), "aws");
    for (const [file, from, to] of edits) editFile(join(dir, file), from, to);
    return dir;
  }

  async function apply(variables) {
    const dir = copyModule();
    const terraform = await withStandIns(dir, answers);
    const { status, output } = await terraform.change("apply", { ...required, ...variables });
    expect(status, output.slice(-4000)).to.equal(0);
    const resources = terraform.resources();
    const all = (address) =>
      Object.fromEntries(
        resources.filter((each) => each.address === address).map(({ key, settings }) => [key, settings]),
      );
    return { dir, terraform, resources, all };
  }

  describe("against the provider's schema", () => {
    it("has only resources and arguments that exist, and all that are required", async () => {
      const { blocks } = await readConfiguration(copyModule());
      expect(blocks.map(({ address }) => address)).to.include.members(["aws_instance.host", "data.aws_ami.debian"]);
      expect(schemaProblems(blocks)).to.deep.equal([]);
    });

    it("fails the check for each kind of mistake", async () => {
      const dir = copyModule(
        ["network.tf", 'resource "aws_internet_gateway"', 'resource "aws_internet_gate"'],
        ["network.tf", "region     = each.value.region", ""],
        ["hosts.tf", "http_tokens ", "http_token "],
        ["hosts.tf", "volume_size = 16", 'volume_size = "large"'],
        ["hosts.tf", 'device_name                    = "/dev/sdf"', ""],
        ["hosts.tf", "[ami,", "[image,"],
        ["main.tf", "default_tags {", "default_tags = {"],
      );
      expect(schemaProblems((await readConfiguration(dir)).blocks)).to.have.members([
        "the provider has no resource aws_internet_gate",
        "aws_vpc.zone does not name its region",
        "aws_instance.host.metadata_options has no argument http_token",
        "aws_instance.host.root_block_device.volume_size is a string, and must be a number",
        "aws_volume_attachment.data needs device_name",
        "aws_instance.host has no image to ignore",
        "aws_provider.default.default_tags must be a block",
      ]);
    });
  });

  describe("evaluated with its defaults", () => {
    let cluster;
    before(async () => (cluster = await apply()));

    it("gives every argument a value of the schema's type", () => {
      const problemsOf = ({ address, settings, schema }) => settingProblems(address, settings, schema.fields);
      expect(cluster.resources.flatMap(problemsOf)).to.deep.equal([]);
    });

    it("has three nodes in each of seven regions, each in its own availability zone with an encrypted volume", () => {
      const [hosts, subnets, volumes] = ["aws_instance.host", "aws_subnet.node", "aws_ebs_volume.data"].map(
        cluster.all,
      );
      expect(Object.keys(hosts)).to.have.length(21 + 7);
      expect(new Set(Object.values(hosts).map(({ region }) => region)).size).to.equal(7);
      expect(new Set(Object.values(volumes).map((volume) => volume.availability_zone)).size).to.equal(21);
      for (const [node, volume] of Object.entries(volumes)) {
        expect(volume).to.include({ encrypted: true, availability_zone: subnets[node].availability_zone });
        expect(volume.availability_zone).to.match(new RegExp(`^${hosts[node].region}[bcd]$`));
        expect(hosts[node].subnet_id).to.equal(`aws_subnet.node[${node}].id`);
      }
    });

    it("fits a new account's quota of 5 vCPUs in each region", () => {
      const vcpusOfSize = { medium: 1, large: 2 };
      const vcpus = {};
      for (const { region, instance_type: type } of Object.values(cluster.all("aws_instance.host"))) {
        // The burstable families have two vCPUs at every small size.
        vcpus[region] = (vcpus[region] ?? 0) + vcpusOfSize[/^[cmr]\w+\.(\w+)$/.exec(type)?.[1]];
      }
      expect(Object.values(vcpus)).to.deep.equal(new Array(7).fill(5));
    });

    it("gives each host the image for its processor", async () => {
      const imagesOf = ({ all }) =>
        ["tokyo-1", "tokyo.load"].map((host) => {
          const key = /\[(.*)\]/.exec(all("aws_instance.host")[host].ami)[1];
          return /debian-13-(\w+)/.exec(JSON.stringify(all("data.aws_ami.debian")[key]))[1];
        });
      expect(imagesOf(cluster)).to.deep.equal(["arm64", "arm64"]);
      const zones_file = writeFile(
        join(scratch.path, "two.yaml"),
        "name: two\nzones: { tokyo: { nodes: 3 }, oregon: { nodes: 3 } }\nrttMs: { tokyo: { oregon: 100 } }\n",
      );
      expect(imagesOf(await apply({ zones_file, instance_types: { node: "m6i.large" } }))).to.deep.equal([
        "amd64",
        "arm64",
      ]);
    });

    it("refers to no resource of another region, except in a peering", () => {
      const regions = new Map(
        cluster.resources.map(({ address, key, settings }) => [`${address}[${key}]`, settings.region]),
      );
      const references = cluster.resources.flatMap(({ address, settings }) =>
        Object.entries(settings).flatMap(([name, value]) => {
          const target = regions.get(/^[\w.]+\[.*?\]/.exec(String(value))?.[0]);
          const from = name === "peer_vpc_id" ? settings.peer_region : settings.region;
          return target && name !== "vpc_peering_connection_id" ? [{ address, name, from, target }] : [];
        }),
      );
      expect(references.length).to.be.above(200);
      expect(references.filter(({ from, target }) => from !== target)).to.deep.equal([]);
    });

    it("keeps every secret out of the state, which holds the user data", () => {
      const read = (path) => readFileSync(join(cluster.dir, path), "utf8");
      const state = read("work/terraform.tfstate");
      const passwords = ["peer", "operator"].map(
        (user) => JSON.parse(read(`secrets/credentials/${user}.json`)).password,
      );
      const keys = ["ca-key.pem", "nats/server-key.pem"].map((file) => read(`secrets/${file}`).split("\n")[1]);
      expect(state).to.include("#cloud-config");
      expect([...passwords, ...keys].filter((secret) => state.includes(secret))).to.deep.equal([]);
    });
  });

  describe("evaluated for two zones on loopback", () => {
    const hosts = {};
    const enabled = {};
    let cluster, variables;
    before(async () => {
      const zones = "zones: { west: { nodes: 4, machines: 3 }, east: { nodes: 1 } }";
      variables = {
        zones_file: writeFile(join(scratch.path, "two.yaml"), `name: two\n${zones}\nrttMs: { west: { east: 20 } }\n`),
        regions: { west: "eu-west-1", east: "eu-west-1" },
        network: "127.128.0.0/10",
        nats_servers: 2,
      };
      cluster = await apply(variables);
      const objects = Object.values(cluster.all("aws_s3_object.file"));
      for (const [name, instance] of Object.entries(cluster.all("aws_instance.host"))) {
        const [, role] = /\[(\w+)\]/.exec(instance.iam_instance_profile);
        const policy = JSON.parse(cluster.all("aws_iam_role_policy.fetch")[role].policy);
        const [{ bucket }] = objects;
        hosts[name] = new Host(join(scratch.path, name), instance.private_ip);
        enabled[name] = await install(hosts[name], { userData: instance.user_data, bucket, objects, policy });
      }
    });
    after(() => Promise.all(Object.values(hosts).map((host) => host.powerOff())));

    it("has user data that cloud-init accepts, which finds a wrong key", async () => {
      const check = (text) => cloudInitSchema(writeFile(join(scratch.path, "user-data"), text));
      const instances = cluster.all("aws_instance.host");
      for (const { user_data: text } of Object.values(instances)) {
        const { status, output } = await check(text);
        expect(output).to.match(/^Valid /);
        expect(status).to.equal(0);
      }
      const { status, output } = await check(instances["west-1"].user_data.replace('"permissions"', '"mode"'));
      expect(output).to.include("'mode' was unexpected");
      expect(status).to.equal(1);
    });

    needsPrograms("systemd-analyze").it(
      "has units that systemd accepts, which finds a wrong key and a missing program",
      async () => {
        for (const host of Object.values(hosts).filter(({ units }) => units.length > 0)) {
          expect(await host.unitProblems()).to.equal("");
        }
        const unit = "/etc/systemd/system/dpaxos@west-1.service";
        const faulty = new Host(join(scratch.path, "faulty"), "127.0.0.1");
        faulty.write(unit, hosts["west-1"].read(unit).replace("RestartSec", "RestartSecs"));
        expect(await faulty.unitProblems()).to.match(/Unknown key.*'RestartSecs'/);
        faulty.write(unit, hosts["west-1"].read(unit).replace("bin/dpaxos", "bin/paxos"));
        expect(await faulty.unitProblems()).to.include("bin/paxos is not executable");
      },
    );

    it("has hosts that form a cluster, and take a write in one zone and read it in the other", async () => {
      const nodesFirst = Object.keys(hosts).sort((a, b) => a.endsWith(".load") - b.endsWith(".load"));
      for (const name of nodesFirst) for (const unit of enabled[name]) await hosts[name].start(unit);
      const operate = (zone, ...words) =>
        run([hosts[`${zone}.load`].path("/usr/local/sbin/dpaxos-operator"), ...words]);
      await operate("east", "put", "user:42", "name", "Aiko");
      expect(await operate("west", "get", "user:42", "name")).to.equal("Aiko");
      expect(await until(() => operate("west", "status"))).to.match(/^west-4 +west +west\.1 +up /m);

      const targets = JSON.parse((await cluster.terraform.outputs()).prometheus_targets);
      expect(targets.map(({ labels }) => labels.instance)).to.deep.equal([
        "west-1",
        "west-4",
        "west-2",
        "west-3",
        "east-1",
      ]);
      for (const [address, port] of targets.map(({ targets: [target] }) => target.split(":"))) {
        const host = Object.values(hosts).find((each) => each.address === address);
        expect(await host.get(port, "/metrics")).to.include("dpaxos_ready 1");
      }
    });

    it("takes another size of volume, and refuses another range, which would lose the data", async () => {
      const change = (changes) => cluster.terraform.change("apply", { ...required, ...variables, ...changes });
      expect((await change({ volume_gib: 80 })).status).to.equal(0);
      const before = cluster.terraform.resources();
      const { status, text } = await change({ network: "127.192.0.0/10" });
      expect(text).to.include("cannot change");
      expect(status).to.equal(1);
      expect(cluster.terraform.resources()).to.deep.equal(before);
    });

    it("fails the check if it reads an attribute that the schema lacks", async () => {
      const dir = copyModule(["network.tf", "main_route_table_id", "main_table_id"]);
      const { status, text } = await (await withStandIns(dir, answers)).change("apply", { ...required, ...variables });
      expect(text).to.include('does not have an attribute named "main_table_id"');
      expect(status).to.equal(1);
    });
  });
});
