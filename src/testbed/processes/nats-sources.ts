/** The places from which `nats-server` can be downloaded: the machine's apt sources, and the official releases. */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../base/errors.js";

export interface Download {
  /** An empty directory, which the caller removes afterwards. */
  scratch: string;
  env: NodeJS.ProcessEnv;
  signal?: AbortSignal;
}

/** A place to get `nats-server` from. */
export interface NatsSource {
  name: string;
  /** Leaves the binary somewhere in the scratch directory, and returns its path. */
  fetch(download: Download): Promise<string>;
}

export interface Release {
  version: string;
  /** The archives are at `URL/VERSION/nats-server-VERSION-OS-ARCH.tar.gz`. */
  url: string;
  /** The archives' checksums by `OS-ARCH`, with Go's names for both. */
  sha256: Record<string, string>;
}

/** The NATS project fixes its two newest minor versions. `.ci/newest` runs Debian's newest build. */
const pinnedRelease: Release = {
  version: "v2.15.1",
  url: "https://github.com/nats-io/nats-server/releases/download",
  sha256: {
    "linux-amd64": "bf5edc7b1ce98e885c368cb43a886eb148dc5d0551d99f3cf6141fb5e1954c70",
    "linux-arm64": "e2fbab4cad7d3c76e3052eb959570393c9d73ba756b70bf8e9eea61e9ae6d49c",
    "darwin-amd64": "3cba5976a4fbd022669d3401cab4147faeb2b4c079712c882edb9ae4e52feb06",
    "darwin-arm64": "ed0fe39222ec2e317c4d0e1a9cdc16c63ec523d94f9355d24a902a4db2655ffd",
  },
};

const stepTimeoutMs = 180_000;
const archiveBytesMax = 64 << 20;

/**
 * Unpacks a package that the machine's own apt sources offer, and returns the path of one of its programs. It needs no
 * root and changes nothing of apt's.
 */
export async function unpackDebianPackage(name: string, program: string, download: Download): Promise<string> {
  const { scratch } = download;
  try {
    await run("apt-get", ["download", name], download);
  } catch {
    // The machine's lists are missing or stale, and only root may renew those.
    const config = await writeAptConfig(scratch);
    // One broken source fails the update though the others work, so only the download's failure counts.
    await run("apt-get", ["-c", config, "update"], download).catch(() => undefined);
    await run("apt-get", ["-c", config, "download", name], download);
  }
  const archive = (await readdir(scratch)).find((file) => file.endsWith(".deb"));
  if (archive === undefined) throw new Error("apt-get downloaded no package");
  await run("dpkg-deb", ["--extract", archive, "package"], download);
  const binary = ["sbin", "bin"].map((dir) => join(scratch, "package/usr", dir, program)).find(existsSync);
  if (binary === undefined) throw new Error(`${archive} holds no ${program}`);
  return binary;
}

export function debianPackage(): NatsSource {
  return {
    name: "the Debian package",
    fetch: (download) => unpackDebianPackage("nats-server", "nats-server", download),
  };
}

/** Writes an apt configuration with private package lists, and without the hooks that write to system directories. */
async function writeAptConfig(scratch: string): Promise<string> {
  await mkdir(join(scratch, "lists/partial"), { recursive: true });
  await mkdir(join(scratch, "cache/archives/partial"), { recursive: true });
  const lines = [
    `Dir::State::Lists "${join(scratch, "lists")}";`,
    `Dir::Cache "${join(scratch, "cache")}";`,
    `Acquire::Languages "none";`,
    ...["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"].map((hook) => `#clear APT::Update::${hook};`),
  ];
  const path = join(scratch, "apt.conf");
  await writeFile(path, lines.join("\n") + "\n");
  return path;
}

/** Downloads the NATS project's own build, and unpacks it only if it has the pinned checksum. */
export function officialRelease(release: Release = pinnedRelease): NatsSource {
  return {
    name: `the official release ${release.version}`,
    async fetch(download) {
      const platform = `${process.platform}-${process.arch === "x64" ? "amd64" : process.arch}`;
      const expected = release.sha256[platform];
      if (expected === undefined) throw new Error(`no checksum is pinned for ${platform}`);
      const name = `nats-server-${release.version}-${platform}`;
      const archive = await get(`${release.url}/${release.version}/${name}.tar.gz`, download.signal);
      const actual = createHash("sha256").update(archive).digest("hex");
      if (actual !== expected) throw new Error(`${name}.tar.gz has the checksum ${actual}, not the pinned ${expected}`);
      await writeFile(join(download.scratch, "release.tar.gz"), archive);
      await run("tar", ["-xzf", "release.tar.gz", `${name}/nats-server`], download);
      return join(download.scratch, name, "nats-server");
    },
  };
}

async function get(url: string, signal?: AbortSignal): Promise<Buffer> {
  const timeout = AbortSignal.timeout(stepTimeoutMs);
  try {
    const response = await fetch(url, { signal: signal ? AbortSignal.any([signal, timeout]) : timeout });
    if (!response.ok || response.body === null) throw new Error(`HTTP status ${response.status}`);
    const chunks: Uint8Array[] = [];
    let bytes = 0;
    for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
      bytes += chunk.length;
      if (bytes > archiveBytesMax) throw new Error(`more than ${archiveBytesMax} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    // The error of `fetch` says only "fetch failed". The reason is in its cause.
    const cause = error instanceof Error && error.cause !== undefined ? error.cause : error;
    throw new Error(`${url} gave ${messageOf(cause)}`, { cause: error });
  }
}

function run(program: string, args: string[], { scratch, env, signal }: Download): Promise<void> {
  return new Promise((resolve, reject) => {
    execFile(program, args, { cwd: scratch, env, signal, timeout: stepTimeoutMs }, (error, _stdout, stderr) => {
      if (error === null) resolve();
      else if (error.code === "ENOENT") reject(new Error(`this machine has no ${program}`));
      else reject(new Error(`${program} failed: ${stderr.trim().split("\n").pop() || "it gave no cause"}`));
    });
  });
}
