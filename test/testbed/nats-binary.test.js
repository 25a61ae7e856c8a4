import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect } from "chai";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { debianPackage, officialRelease } from "#dist/testbed/processes/nats-sources.js";
import { rejection } from "./rejection.js";

const platform = `${process.platform}-${process.arch === "x64" ? "amd64" : process.arch}`;

describe("getting nats-server", () => {
  let root;
  let env;
  let cached;
  let mock;

  function script(path, body) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `#!/bin/sh\nPATH='${process.env.PATH}'\n${body}\n`, { mode: 0o755 });
    return join(root, path);
  }
  const server = (path, version = "v0") => script(path, `echo "nats-server: ${version}"`);
  const versionOf = (binary) => execFileSync(binary, { encoding: "utf8" }).trim();

  /** Stands in for apt and dpkg. Without `lists`, a download works only from lists that an update has put elsewhere. */
  function mockApt({ lists }) {
    const binary = server("package/nats-server", "debian");
    script(
      "bin/apt-get",
      `if [ "$1" = -c ]; then own=$(sed -n 's/^Dir::State::Lists "\\(.*\\)";/\\1/p' "$2"); shift 2; fi
       if [ "$1" = update ]; then [ -n "$own" ] && touch "$own/Packages"; exit; fi
       if ${lists} || [ -f "$own/Packages" ]; then cp '${binary}' nats-server_1_all.deb; exit; fi
       echo "E: Unable to locate package nats-server" >&2; exit 100`,
    );
    script("bin/dpkg-deb", `mkdir -p "$3/usr/sbin" && cp "$2" "$3/usr/sbin/nats-server"`);
  }

  /** Serves a release from this process, and returns its description. */
  async function mockRelease() {
    const name = `nats-server-v1.2.3-${platform}`;
    server(`${name}/nats-server`, "release");
    script("bin/tar", 'exec tar "$@"');
    execFileSync("tar", ["-czf", "release.tar.gz", name], { cwd: root });
    const archive = readFileSync(join(root, "release.tar.gz"));
    mock = createServer((request, response) => {
      if (request.url === `/v1.2.3/${name}.tar.gz`) response.end(archive);
      else response.writeHead(404).end();
    });
    await once(mock.listen(0, "127.0.0.1"), "listening");
    const sha256 = { [platform]: createHash("sha256").update(archive).digest("hex") };
    return { version: "v1.2.3", url: `http://127.0.0.1:${mock.address().port}`, sha256 };
  }

  beforeEach(() => {
    root = mkdtempSync(join(tmpdir(), "dpaxos-"));
    env = { PATH: join(root, "bin"), XDG_CACHE_HOME: join(root, "cache") };
    cached = join(root, "cache/dpaxos/nats-server");
  });

  afterEach(() => {
    mock?.close().closeAllConnections();
    mock = undefined;
    rmSync(root, { recursive: true });
  });

  it("prefers NATS_SERVER_BIN to the PATH, and the PATH to the cache", async () => {
    server("cache/dpaxos/nats-server");
    expect(await findNatsServer({ env, sources: [] })).to.equal(cached);
    const onPath = server("bin/nats-server");
    expect(await findNatsServer({ env, sources: [] })).to.equal(onPath);
    env.NATS_SERVER_BIN = server("named");
    expect(await findNatsServer({ env, sources: [] })).to.equal(env.NATS_SERVER_BIN);
  });

  it("refuses a wrong NATS_SERVER_BIN, and takes no other server in its place", async () => {
    server("bin/nats-server");
    const problem = async (named) =>
      rejection(findNatsServer({ env: { ...env, NATS_SERVER_BIN: named }, sources: [] }));
    expect((await problem(join(root, "missing"))).message).to.include("does not exist");
    expect((await problem(script("other", "echo other"))).message).to.include("is not a nats-server");
  });

  for (const lists of [true, false]) {
    it(`unpacks the Debian package into the cache where apt has ${lists ? "its" : "no"} lists`, async () => {
      mockApt({ lists });
      expect(await findNatsServer({ env, sources: [debianPackage()] })).to.equal(cached);
      expect(versionOf(cached)).to.equal("nats-server: debian");
      expect(readdirSync(dirname(cached))).to.deep.equal(["nats-server"]);
    });
  }

  it("replaces a cached server that does not run", async () => {
    script("cache/dpaxos/nats-server", "exit 1");
    mockApt({ lists: true });
    expect(versionOf(await findNatsServer({ env, sources: [debianPackage()] }))).to.equal("nats-server: debian");
  });

  it("takes the official release on a machine without apt", async () => {
    const sources = [debianPackage(), officialRelease(await mockRelease())];
    expect(versionOf(await findNatsServer({ env, sources }))).to.equal("nats-server: release");
  });

  it("keeps nothing of a release with another checksum", async () => {
    const release = { ...(await mockRelease()), sha256: { [platform]: "0".repeat(64) } };
    const error = await rejection(findNatsServer({ env, sources: [officialRelease(release)] }));
    expect(error.message).to.include("not the pinned 0000");
    expect(readdirSync(dirname(cached))).to.deep.equal([]);
  });

  it("says in one line why each source failed, and how to install a server", async () => {
    const sources = [debianPackage(), officialRelease({ ...(await mockRelease()), version: "v9.9.9" })];
    const { message } = await rejection(findNatsServer({ env, sources }));
    expect(message).to.include("no apt-get").and.include("HTTP status 404").and.include("brew install nats-server");
    expect(message).to.not.include("\n");
  });
});
