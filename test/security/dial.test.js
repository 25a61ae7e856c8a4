import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect } from "chai";
import { dialAny } from "#dist/nats/dial.js";
import { createAuthority, createKey, issueServerCertificate } from "#dist/security/certificates.js";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { claimPorts, until } from "../support/cluster.js";

describe("a dial to a NATS server with TLS", () => {
  let dir, ports, server, ca;

  before(async () => {
    dir = mkdtempSync(join(tmpdir(), "dpaxos-dial-"));
    ports = await claimPorts();
    const [authorityKey, key] = [createKey(), createKey()];
    ca = await createAuthority("test", authorityKey);
    const certificate = await issueServerCertificate({ key: authorityKey, certificate: ca }, key, ["127.0.0.1"]);
    const pem = join(dir, "server.pem");
    writeFileSync(pem, `${certificate}\n${key}`);
    const flags = ["--addr", "127.0.0.1", "--port", String(ports.first), "--tls", "--tlscert", pem, "--tlskey", pem];
    server = spawn(await findNatsServer(), flags, { stdio: "ignore" });
  });

  after(async () => {
    server.kill();
    await once(server, "exit");
    await ports.release();
    rmSync(dir, { recursive: true });
  });

  it("can be aborted at any moment without ending the process", async () => {
    const url = `tls://127.0.0.1:${ports.first}`;
    await (await until(() => dialAny([url], { name: "test", timeoutMs: 5000, ca }))).close();
    const program = fileURLToPath(new URL("aborted-dials.js", import.meta.url));
    const { stdout } = await promisify(execFile)(process.execPath, [program, url, ca]);
    expect(Number(stdout)).to.be.above(10);
  });
});
