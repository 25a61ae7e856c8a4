/**
 * Checks the files of docs/containers without a container engine. Compose and kubectl read them, and each container's command
 * then runs on a `Host`, with its mounts as files and a loopback address. Run it with `npm test -- --suite containers`.
 */
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join, matchesGlob } from "node:path";
import { expect } from "chai";
import { parse, parseAllDocuments } from "yaml";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { until } from "../support/cluster.js";
import { needsPrograms } from "../support/needs.js";
import { Host } from "./host.js";
import { attempt, checkout, dpaxos, editFile, run, scratchDirectory, writeFile } from "./programs.js";
import { manifest } from "./sources.js";

const folder = join(checkout, "docs/containers");
const image = `dpaxos:${manifest.version}`;
const unit = "container.service";
const documentsIn = (text) => parseAllDocuments(text).map((document) => document.toJS());

/** The paths at which `given` has something that `kept` lacks or has otherwise. */
function lostPaths(given, kept, path = "") {
  // A secret's text is folded into lines on one side only.
  const textOf = (value) => String(value).replaceAll("\n", "");
  if (typeof given !== "object") return textOf(given) === textOf(kept) ? [] : [path];
  return Object.entries(given).flatMap(([key, value]) => lostPaths(value, kept?.[key], `${path}.${key}`));
}

describe("docs/containers", function () {
  this.timeout(300_000);
  let scratch, hosts;
  beforeEach(() => {
    scratch = scratchDirectory();
    hosts = [];
  });
  afterEach(async () => {
    await Promise.all(hosts.map((host) => host.powerOff()));
    scratch.remove();
  });

  /** Runs a container's command on a host of its own. With `isJob`, it resolves once that has succeeded. */
  async function runContainer(address, { image: name, args, files = {}, env = {}, isJob = false }) {
    const host = new Host(join(scratch.path, address), address);
    hosts.push(host);
    const isNats = name.startsWith("nats:");
    if (!isNats) expect(name).to.equal(image);
    const program = isNats ? [await findNatsServer()] : [process.execPath, join(checkout, "dist/cli/main.js")];
    for (const [path, content] of Object.entries(files)) host.write(path, content);
    const variables = Object.entries(env).map((pair) => pair.join("="));
    const lines = [
      `Type=${isJob ? "oneshot" : "simple"}`,
      `EnvironmentFile=${host.write("/etc/environment", variables.join("\n"))}`,
      `ExecStart=${program.join(" ")} ${host.localize(args.join(" "))}`,
    ];
    writeFile(host.path(`/etc/systemd/system/${unit}`), lines.join("\n"));
    await host.start(unit);
    return host;
  }

  /** Writes a key, restarts each node as the page says, and reads the key. Gives the last status. */
  async function expectRollingRestart(nodes, ...connection) {
    await dpaxos("put", "user:42", "name", "Aiko", ...connection);
    let status;
    for (const host of nodes) {
      expect(await host.stop(unit)).to.equal(0);
      await host.start(unit);
      status = JSON.parse(await dpaxos("status", "--wait", "--strict", "--json", ...connection));
    }
    expect(await dpaxos("get", "user:42", "name", ...connection)).to.equal("Aiko");
    return status;
  }

  it("has a Dockerfile whose commands install a dpaxos that stores data", async () => {
    const host = new Host(join(scratch.path, "image"), "127.0.0.1");
    const sources = host.path("/src");
    const ignoreLines = readFileSync(join(folder, "Dockerfile.dockerignore"), "utf8").split("\n");
    const patterns = ignoreLines.filter((line) => line.startsWith("!")).map((line) => line.slice(1));
    for (const entry of readdirSync(checkout).filter((name) => patterns.some((each) => matchesGlob(name, each))))
      cpSync(join(checkout, entry), join(sources, entry), { recursive: true });

    const text = readFileSync(join(folder, "Dockerfile"), "utf8").replaceAll("\\\n", " ");
    expect(text).to.include(`-t ${image} `);
    for (const [, line] of text.matchAll(/^RUN (?:--mount=\S+)?(.*)/gm)) {
      // This machine's cache and its owners are left as they are.
      const command = line.replace("npm cache clean --force", "true").replace(/ -[og] \d+/g, "");
      const script = host.localize(command).replace(" /src/", ` ${sources}/`);
      await run(["sh", "-ec", script], { cwd: sources, env: { npm_config_prefer_offline: "true" } });
    }
    const [entryPoint] = JSON.parse(/^ENTRYPOINT (.*)/m.exec(text)[1]);
    const program = host.path(`/usr/local/bin/${entryPoint}`);
    expect(await run([program, "--version"])).to.include(manifest.version);
    // A node opens its data directory, and with that LMDB's binary, before it looks for NATS.
    const flags = ["--zones", join(folder, "cluster.yaml"), "--name", "local-1", "--nats", "nats://127.77.0.200:4222"];
    await attempt([program, "node", ...flags, "--data", host.path("/var/lib/dpaxos")]);
    expect(existsSync(host.path("/var/lib/dpaxos/data.mdb"))).to.equal(true);
  });

  needsPrograms("docker-compose").describe("the Compose file", () => {
    const read = (dir) => attempt(["docker-compose", "--file", join(dir, "compose.yaml"), "config"]);

    it("is refused by Compose with a wrong key", async () => {
      cpSync(folder, scratch.path, { recursive: true });
      editFile(join(scratch.path, "compose.yaml"), "stop_grace_period", "stop_grace");
      expect((await read(scratch.path)).output).to.match(/stop_grace'? .*not allowed/);
    });

    it("has services that form a cluster, are healthy, and keep their data through restarts", async () => {
      const { status, stdout, stderr } = await read(folder);
      expect(status, stderr).to.equal(0);
      const server = "127.77.0.1";
      const onLoopback = (text) => text.replaceAll("nats://nats:", `nats://${server}:`);
      const { services, configs } = parse(onLoopback(stdout));
      await runContainer(server, { image: services.nats.image, args: ["--addr", server] });

      const names = Object.keys(services.init.depends_on);
      const nodes = [];
      for (const [index, service] of [...names, "init"].map((name) => services[name]).entries()) {
        const address = `127.77.0.${index + 2}`;
        const own = (word) => word.replace("127.0.0.1", address);
        const textOf = (source) => onLoopback(readFileSync(configs[source].file, "utf8"));
        const files = Object.fromEntries(service.configs.map(({ source, target }) => [target, textOf(source)]));
        const isJob = service === services.init;
        const args = service.command.map(own);
        const host = await runContainer(address, { ...service, args, files, env: service.environment, isJob });
        if (isJob) continue;
        expect(args[args.indexOf("--data") + 1]).to.equal(service.volumes[0].target);
        nodes.push(Object.assign(host, { healthCheck: service.healthcheck.test.slice(1).map(own) }));
        if (index === 0) expect((await attempt(host.healthCheck)).status).to.equal(1);
      }
      for (const { healthCheck } of nodes) await until(async () => (await attempt(healthCheck)).status === 0);
      await expectRollingRestart(nodes, "--server", `nats://${server}:4222`);
    });
  });

  needsPrograms("kubectl", "kubectl-convert").describe("the Kubernetes manifests", () => {
    /** Takes the page's steps in a copy, whose NATS servers are on loopback. Gives the objects. */
    async function render() {
      const dir = join(scratch.path, "kubernetes");
      cpSync(join(folder, "kubernetes"), dir, { recursive: true });
      for (const index of [1, 2, 3])
        editFile(join(dir, "cluster.yaml"), `nats-${index}.nats.dpaxos.svc`, `127.78.0.${index}`);
      const [, words] = /^dpaxos (secure .*)/m.exec(readFileSync(join(checkout, "docs/containers.md"), "utf8"));
      await run([process.execPath, join(checkout, "dist/cli/main.js"), ...words.split(" ")], { cwd: dir });
      return documentsIn(await run(["kubectl", "kustomize", dir]));
    }

    /** `kubectl-convert` decodes an object into Kubernetes' own types, and so drops every field that those lack. */
    async function unknownFields(objects) {
      const file = writeFile(join(scratch.path, "all.yaml"), objects.map((each) => JSON.stringify(each)).join("\n"));
      const { items } = JSON.parse(await run(["kubectl-convert", "--local", "--filename", file, "--output", "json"]));
      return objects.flatMap((object, index) => lostPaths(object, items[index], object.kind));
    }

    /** Starts one pod of a StatefulSet or a Job, as the kubelet would. */
    function runPod(objects, { kind, metadata, spec }, index, address) {
      const { containers, volumes } = spec.template.spec;
      const [{ env = [], args, volumeMounts, image: name }] = containers;
      const fields = {
        "metadata.name": `${metadata.name}-${index}`,
        "metadata.labels['apps.kubernetes.io/pod-index']": index,
        "spec.nodeName": `host-${index}.example`,
        "status.podIP": address,
      };
      const values = Object.fromEntries(
        env.map((each) => [each.name, each.value ?? fields[each.valueFrom.fieldRef.fieldPath]]),
      );
      const files = volumeMounts.flatMap(({ name: volume, mountPath }) => {
        const { secret, configMap } = volumes.find((each) => each.name === volume) ?? {};
        if (!secret && !configMap) return [];
        const wanted = secret ? `Secret ${secret.secretName}` : `ConfigMap ${configMap.name}`;
        const { data } = objects.find((each) => `${each.kind} ${each.metadata.name}` === wanted);
        const decode = (text) => (secret ? Buffer.from(text, "base64").toString() : text);
        return Object.entries(data).map(([file, text]) => [join(mountPath, file), decode(text)]);
      });
      return runContainer(address, {
        image: name,
        args: args.map((word) => word.replace(/\$\((\w+)\)/g, (_, variable) => values[variable])),
        files: Object.fromEntries(files),
        env: values,
        isJob: kind === "Job",
      });
    }

    it("have only fields that Kubernetes knows, and a wrong one is found", async () => {
      const objects = await render();
      expect(await unknownFields(objects)).to.deep.equal([]);
      objects.find(({ kind }) => kind === "Job").spec.backOffLimit = 3;
      expect(await unknownFields(objects)).to.deep.equal(["Job.spec.backOffLimit"]);
    });

    it("have pods that form a secured cluster, pass their probes, and keep their data through restarts", async () => {
      const objects = await render();
      const named = (kind, name) => objects.find((each) => each.kind === kind && each.metadata.name === name);
      const runSet = (set, network) => {
        const ordinals = Array.from({ length: set.spec.replicas }, (_, index) => set.spec.ordinals.start + index);
        return Promise.all(ordinals.map((index) => runPod(objects, set, index, `${network}.${index}`)));
      };
      await runSet(named("StatefulSet", "nats"), "127.78.0");
      const set = named("StatefulSet", "dpaxos");
      const nodes = await runSet(set, "127.78.1");
      const [{ ports, startupProbe, livenessProbe, readinessProbe }] = set.spec.template.spec.containers;
      const pass = ({ httpGet: { path, port } }) => {
        const { containerPort } = ports.find(({ name }) => name === port);
        return Promise.all(nodes.map((host) => until(() => host.get(containerPort, path), { timeoutMs: 60_000 })));
      };
      await pass(startupProbe);
      await runPod(objects, named("Job", "init"), 1, "127.78.2.1");
      await Promise.all([livenessProbe, readinessProbe].map(pass));

      const secrets = join(scratch.path, "kubernetes/secrets");
      const access = ["--credentials", join(secrets, "credentials/operator.json"), "--ca", join(secrets, "ca.pem")];
      const status = await expectRollingRestart(nodes, "--server", "tls://127.78.0.1", ...access);
      expect(status.nodes.map(({ machine }) => machine)).to.deep.equal(
        [1, 2, 3].map((index) => `host-${index}.example`),
      );
    });
  });
});
