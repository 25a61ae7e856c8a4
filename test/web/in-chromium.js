/** `dpaxos/web` in a real browser, on a secured cluster of processes. `npm run check:web` runs it. */
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { launchChromium, withChromium } from "../console/browser.js";
import { writeCertificate } from "../support/certificates.js";
import { startCluster, until } from "../support/cluster.js";
import { bundleWebClient } from "./bundle.js";

const zones = {
  name: "pages",
  zones: { east: { nodes: 3 }, west: { nodes: 3 } },
  rttMs: { east: { west: 20 } },
  partitions: [{ match: "*", placement: "manual" }],
};

/** Runs in the page: four callers keep adding to one counter, and a watch records it. */
async function startCounting(url) {
  const { connect } = await import("/dpaxos.js");
  const client = await connect({ url, token: async () => (await fetch("/token")).text(), timeoutMs: 50_000 });
  const counter = client.partition("counter");
  const state = (window.state = { client, results: [], watched: [], failures: [], isStopped: false });
  const watch = counter.watch({ key: "n" });
  await watch.ready;
  const read = async () => {
    for await (const { entry } of watch) state.watched.push(Number(entry.text()));
  };
  const add = async () => {
    while (!state.isStopped) state.results.push((await counter.increment("n")).value);
  };
  const note = (error) => state.failures.push(String(error));
  read().catch(note);
  state.added = Promise.all([add(), add(), add(), add()]).catch(note);
}

withChromium.describe("a page of another origin", () => {
  let dir, site, cluster, sdk, browser, page, urls;

  before(async () => {
    dir = mkdtempSync(join(tmpdir(), "dpaxos-"));
    const { code } = await bundleWebClient();
    site = createServer(async ({ url }, response) => {
      response.setHeader("content-type", url === "/dpaxos.js" ? "text/javascript" : "text/html");
      if (url === "/token") response.end(await sdk.grant({ partition: "counter", access: "write", ttlMs: 600_000 }));
      else response.end(url === "/dpaxos.js" ? code : "<title>A shop</title>");
    });
    await once(site.listen(0, "127.0.0.1"), "listening");
    const http = { tls: (await writeCertificate(dir)).tls, origins: [`http://localhost:${site.address().port}`] };
    cluster = await startCluster({ zones, secure: true, delay: false, http });
    sdk = await cluster.connect("east", { timeoutMs: 50_000 });
    urls = ["east-1", "east-2", "east-3"].map((node) => cluster.testbed.httpUrl(node));
    browser = await launchChromium();
    // The browser does not know the test's authority.
    page = await browser.newPage({ ignoreHTTPSErrors: true });
  });

  after(async () => {
    await browser?.close();
    await cluster?.stop();
    site?.close();
    rmSync(dir, { recursive: true });
  });

  const visit = (host) => page.goto(`http://${host}:${site.address().port}/`);
  const postOnce = (url) =>
    page.evaluate(async (base) => {
      const headers = { authorization: `Bearer ${await (await fetch("/token")).text()}`, "idempotency-key": "order-1" };
      const body = JSON.stringify({ ops: [{ op: "increment", key: "orders" }] });
      const sent = fetch(`${base}/v1/partitions/counter/txn`, { method: "POST", headers, body });
      return sent.then(
        async (response) => (await response.json()).results[0].value,
        ({ name }) => name,
      );
    }, url);

  it("is refused unless its origin is listed", async () => {
    await visit("127.0.0.1");
    expect(await page.evaluate(startCounting, urls).catch(String)).to.include("list it with --cors");
    expect(await postOnce(urls[0])).to.equal("TypeError");
  });

  it("writes and watches over TLS through the death of its node and a move, with each increment applied once", async () => {
    await visit("localhost");
    expect(urls[0]).to.match(/^https:/);
    expect(await postOnce(urls[0])).to.equal(1);
    await page.evaluate(startCounting, urls);
    const counter = sdk.partition("counter");
    async function untilMore() {
      const count = () => page.evaluate(() => window.state.results.length + 1e6 * window.state.failures.length);
      const before = await count();
      await until(async () => (await count()) >= Math.min(before + 40, 1e6), { timeoutMs: 50_000 });
    }
    const first = await page.evaluate(() => window.state.client.node);
    await counter.handoff(first);
    await untilMore();
    await cluster.testbed.kill(first);
    await untilMore();
    expect((await counter.moveTo("west")).leader).to.match(/^west/);
    await untilMore();
    await page.evaluate(() => Object.assign(window.state, { isStopped: true }).added);

    const stored = Number((await counter.get("n")).text());
    const { results, failures, node } = await page.evaluate(() => {
      const { results, failures, client } = window.state;
      return { results, failures, node: client.node };
    });
    const each = Array.from({ length: stored }, (_, index) => index + 1);
    expect(failures).to.deep.equal([]);
    expect(node).to.not.equal(first);
    expect(results.toSorted((a, b) => a - b)).to.deep.equal(each);
    await page.waitForFunction((count) => window.state.watched.length >= count, stored);
    expect(await page.evaluate(() => window.state.watched)).to.deep.equal(each);
    expect(await postOnce(cluster.testbed.httpUrl("west-2"))).to.equal(1);
  }).timeout(180_000);
});
