/** `dpaxos/web` in workerd, the runtime of Cloudflare Workers, without its compatibility for Node. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect } from "chai";
import { startCluster } from "dpaxos/embedded";
import { writeCertificate } from "../support/certificates.js";
import { bundleWebClient } from "./bundle.js";

const workerd = createRequire(import.meta.url)("workerd").default;

/** Runs in workerd. Halfway through, it asks the test to stop its node. */
async function serve(connect, request) {
  const { url, token, stopUrl } = await request.json();
  const client = await connect({ url, token: () => token, timeoutMs: 50_000 });
  const [cart, first] = [client.partition("cart"), client.node];
  const watch = cart.watch();
  await watch.ready;
  await cart.put("bytes", new Uint8Array([0, 255]));
  await Promise.all([cart.increment("n"), fetch(`${stopUrl}/${first}`), cart.increment("n")]);
  await cart.transact(async (tx) => tx.put("n", String(10 * Number((await tx.get("n")).text()))));
  const watched = [];
  for await (const { entry } of watch)
    if (watched.push(entry.key === "n" ? entry.text() : [...entry.value]) === 4) break;
  const denied = await client
    .partition("other")
    .get("k")
    .catch(({ name }) => name);
  await client.close();
  return Response.json({ watched, denied, hasMoved: client.node !== first, hasNode: "Buffer" in globalThis });
}

const config = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "main.js", esModule = embed "main.js"), (name = "dpaxos.js", esModule = embed "dpaxos.js")],
      compatibilityDate = "2025-01-01",
    )),
    (name = "internet", network = (allow = ["127.0.0.1/32"], tlsOptions = (trustedCertificates = [embed "ca.pem"]))),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`;

describe("a Worker", () => {
  let dir, cluster, child, stopper, port;

  before(async () => {
    dir = mkdtempSync(join(tmpdir(), "dpaxos-"));
    const { tls, ca } = await writeCertificate(dir);
    cluster = await startCluster({ http: { tls } });
    stopper = createServer(({ url }, response) => cluster.stopNode(url.slice(1)).then(() => response.end()));
    await once(stopper.listen(0, "127.0.0.1"), "listening");
    const main = `import { connect } from "dpaxos.js"; export default { fetch: (request) => (${serve})(connect, request) };`;
    const files = {
      "config.capnp": config,
      "main.js": main,
      "dpaxos.js": (await bundleWebClient()).code,
      "ca.pem": ca,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
    const stdio = ["ignore", "inherit", "inherit", "pipe"];
    child = spawn(workerd, ["serve", join(dir, "config.capnp"), "--control-fd=3"], { stdio });
    ({ port } = JSON.parse((await once(createInterface(child.stdio[3]), "line"))[0]));
  });

  after(async () => {
    child?.kill("SIGKILL");
    stopper?.close();
    await cluster?.close();
    rmSync(dir, { recursive: true });
  });

  it("writes, watches and runs a transaction over TLS, through the death of its node", async () => {
    const token = await (await cluster.connect()).grant({ partition: "cart", access: "write", ttlMs: 600_000 });
    const given = {
      url: cluster.nodes.map(cluster.httpUrl),
      token,
      stopUrl: `http://127.0.0.1:${stopper.address().port}`,
    };
    const response = await fetch(`http://127.0.0.1:${port}/`, { method: "POST", body: JSON.stringify(given) });
    const watched = [[0, 255], "1", "2", "20"];
    expect(await response.json()).to.deep.equal({ watched, denied: "DeniedError", hasMoved: true, hasNode: false });
  });
});
