/** Finds a `nats-server` binary, and downloads one into a cache if the machine has none. */
import { execFile } from "node:child_process";
import { chmod, mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { promisify } from "node:util";
import { InvalidArgumentError, UnavailableError, messageOf } from "../../base/errors.js";
import { type NatsSource, debianPackage, officialRelease } from "./nats-sources.js";

export interface FindOptions {
  /** Default: this process's environment. */
  env?: NodeJS.ProcessEnv;
  /** Tried in order when the machine has no server yet. Default: the Debian package, then the official release. */
  sources?: NatsSource[];
  /** Called with a line that announces a download. */
  report?: (line: string) => void;
  signal?: AbortSignal;
}

/** The machine has no server, and none could be fetched. */
export class NoNatsServerError extends UnavailableError {}

/** The path of a `nats-server` that runs here: from `NATS_SERVER_BIN`, the PATH or the cache, or newly fetched. */
export async function findNatsServer(options: FindOptions = {}): Promise<string> {
  const { env = process.env, sources = [debianPackage(), officialRelease()], report, signal } = options;

  const named = env.NATS_SERVER_BIN;
  if (named) {
    const problem = await problemOf(named, env);
    if (problem === undefined) return named;
    throw new InvalidArgumentError(`NATS_SERVER_BIN names ${named}, which ${problem}; correct it or unset it`);
  }

  const cache = resolve(env.XDG_CACHE_HOME || join(env.HOME || homedir(), ".cache"), "dpaxos");
  const cached = join(cache, "nats-server");
  const onPath = (env.PATH ?? "").split(delimiter).flatMap((dir) => (dir ? [resolve(dir, "nats-server")] : []));
  for (const candidate of [...onPath, cached]) {
    if ((await problemOf(candidate, env)) === undefined) return candidate;
  }

  const causes: string[] = [];
  for (const source of sources) {
    report?.(`Getting nats-server from ${source.name} into ${cache}`);
    try {
      await install(source, cache, env, signal);
      return cached;
    } catch (error) {
      signal?.throwIfAborted();
      causes.push(`${source.name}: ${messageOf(error)}`);
    }
  }
  throw new NoNatsServerError(
    `nats-server is not on the PATH and could not be fetched (${causes.join("; ")}); install it with ` +
      `"apt install nats-server" or "brew install nats-server", or from https://nats.io/download, ` +
      `and put it on the PATH or name it in NATS_SERVER_BIN`,
  );
}

/** Downloads the binary into the cache. It arrives by a rename, so a concurrent start never sees part of it. */
async function install(source: NatsSource, cache: string, env: NodeJS.ProcessEnv, signal?: AbortSignal): Promise<void> {
  await mkdir(cache, { recursive: true });
  const scratch = await mkdtemp(join(cache, "download-"));
  try {
    const binary = await source.fetch({ scratch, env, signal });
    await chmod(binary, 0o755);
    const problem = await problemOf(binary, env);
    if (problem !== undefined) throw new Error(`its binary ${problem}`);
    await rename(binary, join(cache, "nats-server"));
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** Why `binary` is not a working server, or undefined if it is one. */
async function problemOf(binary: string, env: NodeJS.ProcessEnv): Promise<string | undefined> {
  try {
    const { stdout } = await promisify(execFile)(binary, ["--version"], { env, timeout: 10_000 });
    return stdout.startsWith("nats-server") ? undefined : "is not a nats-server";
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") return "does not exist";
    return code === "EACCES" ? "is not executable" : "does not run on this machine";
  }
}
