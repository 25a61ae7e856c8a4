import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import { attempt, environment, run, writeFile } from "./programs.js";

const unitsDir = "/etc/systemd/system";

/**
 * A host on this machine: a directory for its files, and a loopback address. It does for a unit what systemd would do to
 * start and stop it, but all as one user and with no restart after a failure.
 */
export class Host {
  #root;
  #running = new Map();

  constructor(root, address) {
    if (!address.startsWith("127.")) throw new Error(`${address} is not on loopback`);
    this.#root = root;
    this.address = address;
  }

  /** Where a path of the host is on this machine. */
  path(path) {
    return join(this.#root, path);
  }

  /** Points a script or a configuration at this host's files. Hosts share 127.0.0.1, so monitoring moves too. */
  localize(text) {
    return text
      .replace(/(?<=^|[\s="<])\/(etc|var\/lib|usr\/local|usr\/sbin)\b/gm, (path) => this.path(path))
      .replace("127.0.0.1:8222", `${this.address}:8222`);
  }

  read(path) {
    return readFileSync(this.path(path), "utf8");
  }

  write(path, content, mode) {
    return writeFile(this.path(path), this.localize(content), mode);
  }

  link(path, target) {
    mkdirSync(dirname(this.path(path)), { recursive: true });
    symlinkSync(target, this.path(path));
  }

  /** Call this once NATS's files have been copied to the host. */
  localizeNats() {
    for (const file of readdirSync(this.path("/etc/nats")).filter((name) => name.endsWith(".conf"))) {
      this.write(`/etc/nats/${file}`, this.read(`/etc/nats/${file}`));
    }
  }

  get units() {
    return readdirSync(this.path(unitsDir));
  }

  /** What `systemd-analyze verify` reports about the units. Its output counts, because a warning exits with 0. */
  async unitProblems() {
    const files = this.units.map((unit) => this.path(join(unitsDir, unit)));
    const { status, output } = await attempt(["systemd-analyze", "verify", "--man=no", ...files]);
    return status === 0 ? output : `status ${status}: ${output}`;
  }

  /** Resolves when a service has been started, or when a `oneshot` has succeeded. */
  async start(unit) {
    const text = this.#textOf(unit).replaceAll("\\\n", " ");
    const values = (key) => [...text.matchAll(new RegExp(`^${key}=(.*)`, "gm"))].map(([, value]) => value);
    const env = parseEnv(
      values("EnvironmentFile")
        .map((file) => readFileSync(file, "utf8"))
        .join("\n"),
    );
    for (const name of values("StateDirectory")) mkdirSync(this.path(`/var/lib/${name}`), { recursive: true });
    const commands = values("ExecStart").map((line) =>
      line.replace(/\$\{(\w+)\}/g, (_, name) => env[name]).split(/ +/),
    );
    if (values("Type").includes("oneshot")) {
      for (const command of commands) await run(command, { env });
      return;
    }
    const [[program, ...words]] = commands;
    const log = openSync(this.path(`${unit}.log`), "a");
    const child = spawn(program, words, { env: environment(env), cwd: this.#root, stdio: ["ignore", log, log] });
    closeSync(log);
    await once(child, "spawn");
    this.#running.set(unit, { child, ended: once(child, "exit") });
  }

  /** A unit such as `dpaxos@a.service` may come from the template `dpaxos@.service`. */
  #textOf(unit) {
    if (this.units.includes(unit)) return this.read(join(unitsDir, unit));
    const [, name, instance] = /^(.*)@(.*)\.service$/.exec(unit);
    return this.read(join(unitsDir, `${name}@.service`)).replaceAll("%i", instance);
  }

  /** Gives the exit status. It throws, with the log, if the service had ended by itself. */
  async stop(unit) {
    const { child, ended } = this.#running.get(unit);
    this.#running.delete(unit);
    if (!child.kill("SIGTERM")) throw new Error(`${unit} on ${this.address} had ended:\n${this.read(`${unit}.log`)}`);
    const [status] = await ended;
    return status;
  }

  async powerOff() {
    for (const { child } of this.#running.values()) child.kill("SIGKILL");
    await Promise.allSettled([...this.#running.values()].map(({ ended }) => ended));
  }

  /** The body of a page that the host serves. It throws unless the status is 200. */
  async get(port, path) {
    const response = await fetch(`http://${this.address}:${port}${path}`, { signal: AbortSignal.timeout(5000) });
    const body = await response.text();
    if (!response.ok) throw new Error(`${path} on ${this.address} answered ${response.status}: ${body}`);
    return body;
  }
}
