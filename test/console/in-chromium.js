/** The console in a real browser, on a secured cluster with delayed links. `npm run check:console` runs it. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";
import { launchChromium, withChromium } from "./browser.js";

const zones = {
  name: "shown",
  zones: { east: { nodes: 3 }, west: { nodes: 3 } },
  rttMs: { east: { west: 250 } },
  partitions: [{ match: "*", placement: "manual" }],
};
const markup = '<script>document.title="run"</script><img src=x onerror="document.title=1">';

withChromium.describe("the console", () => {
  let cluster, client, browser, page, origin, requests, pageErrors;

  const tokenOf = (role) => readFileSync(join(cluster.testbed.dir, "security/tokens", role), "utf8");
  const textsOf = (selector) => page.locator(selector).allTextContents();
  const namesOf = (selector, name) =>
    page.locator(selector).evaluateAll((all, field) => all.map(({ dataset }) => dataset[field]), name);
  const shows = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor({ state: "attached" });
  const expectEventually = (read, expected) => until(async () => expect(await read()).to.deep.equal(expected));

  /** Starts to record each state of the move's box, since some are shorter than the time between two polls. */
  async function recordMoves() {
    await page.evaluate(() => {
      window.moves = [];
      const textOf = (selector) => document.querySelector(selector)?.textContent;
      new MutationObserver(() => {
        const isDrawn = document.querySelector("#move-arrow .dots") !== null;
        if (isDrawn && textOf("#move [aria-current]")) window.moves.push(textOf("#move b"));
      }).observe(document.querySelector("#move"), { childList: true });
    });
    return () => page.evaluate(() => [...new Set(window.moves)]);
  }

  async function signIn(token) {
    await page.fill("#token", token);
    await Promise.all([page.waitForEvent("load"), page.click("#sign-in button")]);
  }

  async function openPartition(partition, role = "operator") {
    await page.goto(`${origin}/#${new URLSearchParams({ partition })}`);
    await signIn(tokenOf(role));
    await page.waitForSelector(".node.is-leader");
  }

  before(async () => {
    cluster = await startCluster({ zones, secure: true });
    client = await cluster.connect("east");
    origin = cluster.testbed.httpUrl("east-1");
    browser = await launchChromium();
    await Promise.all(["cart:1", "cart:2", "room:1", ".."].map((name) => client.partition(name).put("name", name)));
  });

  beforeEach(async () => {
    // Without a GPU, the animations would take a core from the cluster.
    page = await browser.newPage({ viewport: { width: 1440, height: 860 }, reducedMotion: "reduce" });
    [requests, pageErrors] = [[], []];
    page.setDefaultTimeout(20_000);
    page.on("request", (request) => requests.push(request.url()));
    page.on("pageerror", (error) => pageErrors.push(error.message));
    page.on("console", (message) => {
      if (/Content Security Policy|Trusted/.test(message.text())) pageErrors.push(message.text());
    });
  });

  afterEach(async () => {
    await page.close();
    expect(pageErrors).to.deep.equal([]);
    expect(requests.filter((url) => !url.startsWith(`${origin}/`))).to.deep.equal([]);
    expect(requests.filter((url) => url.includes(tokenOf("operator").trim()))).to.deep.equal([]);
  });

  after(async () => {
    await browser?.close();
    await cluster?.stop();
  });

  it("shows nothing without the right token, and gives a client no operator's controls", async () => {
    await page.goto(origin);
    await signIn("not-the-token-of-anyone");
    await shows("#sign-in-note", "The token is wrong");
    expect(await page.locator(".node").count()).to.equal(0);
    await signIn(tokenOf("client"));
    await shows("#partitions-note", "Only an operator");
    await page.fill("#search", "..");
    await page.press("#search", "Enter");
    await expectEventually(() => textsOf("#keys .value"), [".."]);
    await page.waitForSelector(".node.is-leader");
    await page.click("#keys summary");
    await expectEventually(() => page.locator("#keys button:visible").allTextContents(), ["Hex", "Download"]);
    expect([await page.isVisible("#mover"), await page.isVisible("#top-card")]).to.deep.equal([false, false]);
  });

  it("draws the zones, the link, and a partition's leader, intent and Leader Zone", async () => {
    await openPartition("cart:1");
    const { leader, intents } = await client.partition("cart:1").describe();
    expect(await namesOf(".zone", "zone")).to.deep.equal(["east", "west"]);
    expect(await textsOf(".delay")).to.deep.equal(["250 ms"]);
    expect(parseInt(await page.textContent('[data-node="west-1"] .caption'))).to.be.at.least(250);
    expect(await namesOf(".node.is-leader", "node")).to.deep.equal([leader]);
    expect(await namesOf(".node.is-intent", "node")).to.have.members(intents[0].nodes);
    expect(await namesOf(".is-leader-zone.zone", "zone")).to.deep.equal(["east"]);
  });

  it("searches partitions, and pages through keys while they change", async () => {
    const room = client.partition("room:1");
    await room.txn({ ops: Array.from({ length: 51 }, (_, n) => ({ op: "put", key: `k${n + 10}`, value: "v" })) });
    await openPartition("cart:1");
    await page.fill("#search", "room");
    await expectEventually(() => textsOf("#partitions bdi"), ["room:1"]);
    await page.click("#partitions a");
    await shows("#keys .key", "k59");
    await page.click("#keys-pager .next");
    await expectEventually(() => textsOf("#keys .key"), ["k60", "name"]);
    await room.txn({ ops: ["a", "m", "😀", "\uffee"].map((key) => ({ op: "put", key, value: Buffer.of(255) })) });
    await room.delete("k60");
    await expectEventually(() => textsOf("#keys .key"), ["m", "name", "\uffee", "😀"]);
    await page.fill("#prefix", "m");
    await expectEventually(() => textsOf("#keys .value"), ["hex ff"]);
    const pages = requests.map((url) => new URL(url)).filter(({ pathname }) => pathname.endsWith("/keys"));
    expect([...new Set(pages.map(({ searchParams }) => searchParams.get("follow")))]).to.deep.equal(["false"]);
  });

  it("shows markup in a name, a key and a value as text", async () => {
    await client.partition(markup).put(markup, markup);
    await openPartition(markup);
    await page.waitForSelector("#live:visible");
    await client.partition(markup).put(`${markup}2`, "live");
    await expectEventually(() => textsOf("#keys .value"), [markup, "live"]);
    await page.click("#keys summary");
    await shows("#keys .whole-value", markup);
    await shows("#partitions bdi", "<script>");
    await shows("#top bdi", "<script>");
    expect([await page.textContent("#name"), (await textsOf("#keys pre"))[1]]).to.deep.equal([markup, markup]);
    expect([await page.locator("main script, main img").count(), await page.title()]).to.eql([0, "shown · dpaxos"]);
  });

  it("cannot be read or framed by a page of another origin", async () => {
    const other = createServer((_, response) => response.setHeader("content-type", "text/html").end("<p>other"));
    await once(other.listen(0, "127.0.0.1"), "listening");
    const otherPage = await browser.newPage();
    try {
      await otherPage.goto(`http://127.0.0.1:${other.address().port}`);
      const attempt = (init) =>
        otherPage.evaluate(
          ([url, options]) =>
            fetch(url, options).then(
              () => "read",
              () => "refused",
            ),
          [`${origin}/v1/status`, init],
        );
      expect(await attempt({ headers: { authorization: `Bearer ${tokenOf("operator").trim()}` } })).to.equal("refused");
      expect(await attempt({ mode: "no-cors" })).to.equal("refused");
      await otherPage.setContent(`<iframe src="${origin}/"></iframe>`);
      expect(await otherPage.frames()[1].locator("#map").count()).to.equal(0);
    } finally {
      await otherPage.close();
      other.close().closeAllConnections();
    }
  });

  it("moves a partition, and shows the move while it is under way", async () => {
    await openPartition("cart:2");
    const underWay = await recordMoves();
    await page.click("#targets button:text-is('west')");
    await shows("#move", "Moved from east to west");
    expect(await underWay()).to.deep.equal(["Moving to west"]);
    const { leader } = await client.partition("cart:2").describe();
    expect([leader.startsWith("west"), ...(await namesOf(".node.is-leader", "node"))]).to.deep.equal([true, leader]);
    expect(await namesOf(".is-leader-zone.zone", "zone")).to.deep.equal(["west"]);
  });

  it("shows a move that another client has started", async () => {
    await openPartition("cart:2");
    const underWay = await recordMoves();
    await client.partition("cart:2").moveTo("east");
    await shows("#activity", "cart:2 has moved to east");
    expect(await underWay()).to.deep.equal(["Moving to east"]);
  });

  it("shows a leader's death, its successor, and its return", async () => {
    const doomed = (await cluster.connect("west")).partition("doomed");
    await doomed.put("k", "v");
    const { leader } = await doomed.describe();
    await openPartition("doomed");
    await cluster.testbed.kill(leader);
    await expectEventually(() => namesOf(".node.is-down", "node"), [leader]);
    await shows("#problems", `${leader} is down`);
    await page.waitForSelector(".node.is-leader:not(.is-down)");
    await cluster.testbed.start(leader);
    await shows("#activity", `${leader} is up`);
  });

  it("shows a link that is cut, and that its own node has gone", async () => {
    await openPartition("cart:1");
    await cluster.testbed.cut("east", "west");
    await page.waitForSelector(".link.is-broken", { state: "attached" });
    await cluster.testbed.kill("east-1");
    await shows("#health", "Out of touch");
    expect(await page.getAttribute("body", "class")).to.include("is-stale");
  });
});
