/** The console's lists, values, editor and layout in a real browser, on two nodes. `npm run check:console` runs it. */
import { buffer } from "node:stream/consumers";
import { expect } from "chai";
import { Session } from "#dist/sdk/session.js";
import { startCluster, until } from "../support/cluster.js";
import { runRedis } from "../support/redis-commands.js";
import { launchChromium, withChromium } from "./browser.js";

const zones = {
  name: "used",
  zones: { east: { nodes: 1 }, west: { nodes: 1 } },
  rttMs: { east: { west: 10 } },
  partitions: [{ match: "*", placement: "manual" }],
};
const numbered = (prefix, count) => Array.from({ length: count }, (_, n) => prefix + String(n).padStart(3, "0"));

withChromium.describe("the console's lists and keys", () => {
  let cluster, client, browser, page, pageErrors;

  const textsOf = (selector) => page.locator(selector).allTextContents();
  const shows = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
  const expectEventually = (read, expected) => until(async () => expect(await read()).to.deep.equal(expected));
  const row = (key) => page.locator("#keys details", { has: page.locator(`.key:text-is("${key}")`) });
  const press = (key, label) => row(key).getByRole("button", { name: label }).click();
  const focusedText = () => page.evaluate(() => document.activeElement.textContent);
  const putAll = (name, keys) =>
    client.partition(name).txn({ ops: keys.map((key) => ({ op: "put", key, value: "v" })) });

  async function open(partition, key) {
    await page.goto(`${cluster.testbed.httpUrl("east-1")}/#${new URLSearchParams({ partition })}`);
    await page.waitForSelector("#live:text-is('live'):visible");
    if (key !== undefined) await row(key).locator("summary").click();
  }

  before(async () => {
    cluster = await startCluster({ zones });
    client = await cluster.connect("east", { timeoutMs: 30_000 });
    browser = await launchChromium();
    await Promise.all(numbered("many/", 130).map((name) => client.partition(name).create()));
    await Promise.all([putAll("paged", numbered("k", 120)), putAll("solitary", ["k"])]);
  });

  beforeEach(async () => {
    page = await browser.newPage({ viewport: { width: 1366, height: 650 }, reducedMotion: "reduce" });
    pageErrors = [];
    page.setDefaultTimeout(20_000);
    page.on("pageerror", (error) => pageErrors.push(error.message));
  });

  afterEach(async () => {
    await page.close();
    expect(pageErrors).to.deep.equal([]);
  });

  after(async () => {
    await browser?.close();
    await cluster?.stop();
  });

  it("shows the busiest partitions, and opens one", async () => {
    await client.partition("heavy").put("k", Buffer.alloc(900_000));
    await Promise.all(Array.from({ length: 200 }, () => client.partition("chatty").increment("n")));
    await open("solitary");
    await expectEventually(async () => (await textsOf("#top bdi"))[0], "chatty");
    await page.selectOption("#top-by", "bytes");
    await expectEventually(async () => (await textsOf("#top bdi"))[0], "heavy");
    expect((await textsOf("#top small"))[0]).to.match(/KiB\/s$/);
    await page.click("#top a");
    await shows("#name", "heavy");
  });

  it("shows Redis collections below the keys, with their first elements as text", async () => {
    const session = await Session.open(cluster.testbed.connectOptions("east"));
    try {
      await runRedis(session, [
        ["SET", "{player}name", "Ada"],
        ["HSET", "{player}profile", "motto", "<b>bold</b>"],
        ["RPUSH", "{player}moves", ...numbered("move", 130)],
      ]);
      await open("player");
      await expectEventually(() => textsOf("#collections summary"), ["moveslist130", "profilehash1"]);
      expect(await textsOf("#keys .key")).to.deep.equal(["name"]);
      for (const key of ["profile", "moves"]) await page.click(`#collections .key:text-is("${key}")`);
      await shows("#collections pre", "motto: <b>bold</b>");
      await shows("#collections pre", "… and 30 more");
      await runRedis(session, [["DEL", "{player}profile", "{player}moves"]]);
      await page.waitForSelector("#collections-part", { state: "hidden" });
    } finally {
      await session.close();
    }
  });

  it("offers the whole of a value as text, in hexadecimal and as a download", async () => {
    const [text, binary] = [
      `\ufeff${"x".repeat(9000)}end`,
      Buffer.concat([Buffer.alloc(2000, 255), Buffer.from("Hi")]),
    ];
    await Promise.all([client.partition("values").put("long", text), client.partition("values").put("raw", binary)]);
    await open("values", "long");
    await press("long", "Show all");
    expect(await row("long").locator(".whole-value").textContent()).to.equal(text);
    await press("long", "Hex");
    await shows(".whole-value", "00000 ef bb bf 78");
    await row("raw").locator("summary").click();
    await press("raw", "Show all");
    expect(await row("raw").locator(".whole-value").textContent()).to.match(/^00000 ff ff .*\n007d0 48 69 +Hi$/s);
    for (const [key, bytes] of Object.entries({ long: Buffer.from(text), raw: binary })) {
      const [download] = await Promise.all([page.waitForEvent("download"), press(key, "Download")]);
      expect(await buffer(await download.createReadStream())).to.deep.equal(bytes);
    }
  });

  it("edits a key unless it has changed meanwhile, and deletes one after asking", async () => {
    const partition = client.partition("edited");
    await Promise.all([partition.put("a/..", "old"), partition.put("lines", "1\r\n")]);
    await open("edited", "a/..");
    await press("a/..", "Edit");
    await page.fill("#editor-value", "mine é");
    await partition.put("a/..", "theirs");
    await page.click("#editor-submit");
    await shows("#editor-error", "The key has changed");
    expect((await partition.get("a/..")).text()).to.equal("theirs");
    await page.click("#editor-submit:text-is('Overwrite')");
    await shows("#keys .value", "mine é");

    await row("lines").locator("summary").click();
    await press("lines", "Edit");
    expect(await page.inputValue("#editor-value")).to.equal("31 0d 0a");
    await page.fill("#editor-value", "31 0");
    await page.click("#editor-submit");
    await shows("#editor-error", "two hexadecimal digits");
    await page.fill("#editor-value", "FF 0d\n0a");
    await page.click("#editor-submit");
    await shows("#keys .value", "hex ff 0d 0a");

    await press("lines", "Delete");
    await page.keyboard.press("Enter");
    await press("a/..", "Delete");
    await page.click("#editor-submit");
    await expectEventually(() => textsOf("#keys .key"), ["lines"]);
    expect(await partition.get("a/..")).to.equal(undefined);
  });

  it("takes a click on a key that is written during it, and keeps the focus through writes and choices", async () => {
    const partition = client.partition("hot");
    const write = async (value) => {
      await partition.txn({ ops: ["a", "n", value].map((key) => ({ op: "put", key, value })) });
      await expectEventually(() => row("n").locator(".value").textContent(), value);
    };
    await putAll("hot", ["a", "n"]);
    await open("hot");
    await row("n").locator(".value").hover();
    await page.mouse.down();
    await write("x");
    await page.mouse.up();
    await row("n").getByRole("button", { name: "Hex" }).focus();
    await write("b");
    expect([await focusedText(), await row("n").locator(".whole-value").textContent()]).to.deep.equal(["Hex", "b"]);
    await partition.delete("n");
    await until(async () => /^x/.test(await focusedText()));

    await page.focus("#partitions a[title='many/001']");
    await page.keyboard.press("Enter");
    await page.waitForSelector("#partitions a[title='many/001'][aria-current]");
    expect(await focusedText()).to.match(/^many\/001/);
    await page.locator("#targets button:text-is('west')").press("Enter");
    await shows("#move", "Moved from east to west");
    expect(await focusedText()).to.equal("west");
  });

  it("tells long names and keys apart, wherever they differ", async () => {
    const filler = "f".repeat(60);
    const names = ["A", "B"].flatMap((one) => ["1", "2"].map((two) => ["long", one, two, "end"].join(filler)));
    await Promise.all(names.map((name) => putAll(name, names)));
    await open(names[0]);
    await page.fill("#search", "long");
    await expectEventually(() => page.locator("#partitions a").count(), 4);
    for (const selector of ["#partitions bdi", "#keys .key"]) {
      const shown = await textsOf(selector);
      expect(shown.map((text) => text.replace(/[^AB12]/g, ""))).to.deep.equal(["A1", "A2", "B1", "B2"]);
      expect(shown[0].length).to.be.below(60);
      const isCut = (cell) => cell.scrollWidth > cell.clientWidth;
      expect(await page.locator(selector).first().evaluate(isCut)).to.equal(false);
    }
  });

  it("pages through more than 100 partitions, and shows each new page of either list from its top", async () => {
    await open("paged");
    await page.fill("#search", "many/");
    await expectEventually(() => textsOf("#partitions bdi"), numbered("many/", 100));
    for (const [list, first] of Object.entries({ partitions: "many/100", keys: "k050" })) {
      expect(await page.$eval(`#${list}`, (element) => ((element.scrollTop = 300), element.scrollTop))).to.equal(300);
      await page.click(`#${list}-pager .next`);
      await expectEventually(async () => (await textsOf(`#${list} bdi`))[0], first);
      expect(await page.$eval(`#${list}`, (element) => element.scrollTop)).to.equal(0);
    }
    expect(await textsOf("#partitions bdi")).to.have.length(30);
    await page.click("#partitions-pager .previous");
    await shows("#partitions bdi", "many/000");
  });

  it("opens the only match on Enter, and goes to the first of several", async () => {
    await open("paged");
    await page.fill("#search", "soli");
    await page.press("#search", "Enter");
    await expectEventually(() => textsOf("#name"), ["solitary"]);
    await page.fill("#search", "many/01");
    await page.press("#search", "Enter");
    await until(async () => /^many\/010/.test(await focusedText()));
    expect(await textsOf("#name")).to.deep.equal(["solitary"]);
  });

  it("drops the rows of a search or a filter that fails, and says why in its own words", async () => {
    await open("paged");
    await shows("#partitions bdi", "many/");
    await page.route(/prefix=so/, (route) => route.abort());
    await page.route(/prefix=k1/, (route) => route.fulfill({ contentType: "text/html", body: "<p>Please sign in" }));
    await page.fill("#search", "soli");
    await page.fill("#prefix", "k1");
    await expectEventually(() => textsOf("#partitions-note"), ["The node that serves this page does not answer."]);
    await shows("#keys-note", "not that of a dpaxos node");
    expect(await textsOf("#partitions a, #keys details")).to.deep.equal([]);
  });

  it("fits a dozen keys on a laptop's screen, and brings a chosen partition onto a phone's", async () => {
    const countInView = (selector) =>
      page.locator(selector).evaluateAll((all) => {
        const isInView = (element) => {
          const { x, y, width, height } = element.getBoundingClientRect();
          return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
        };
        return all.filter(isInView).length;
      });
    await open("paged");
    await shows("#targets button", "west");
    expect(await countInView("#keys summary")).to.be.at.least(12);
    expect(await countInView("#targets button")).to.equal(2);
    await page.setViewportSize({ width: 375, height: 667 });
    await page.click("#partitions a[title='many/002']");
    await shows("#name", "many/002");
    await expectEventually(() => countInView("#name"), 1);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).to.equal(375);
  });

  it("stops saying live while a partition is out of reach, and drops a refusal when its cause ends", async () => {
    await (await cluster.connect("west")).partition("far").put("k", "v");
    const choose = (partition) => page.evaluate((name) => (location.hash = `partition=${name}`), partition);
    await open("far");
    await cluster.testbed.kill("west-1");
    await shows("#live", "not current");
    expect(await textsOf("#keys .value")).to.deep.equal(["v"]);
    await choose("solitary");
    await shows("#activity", "west-1 is down");
    await page.click("#targets button:text-is('west')");
    await shows("#move-note", "west-1 is down");
    await cluster.testbed.start("west-1");
    await shows("#activity", "west-1 is up");
    expect(await textsOf("#move-note")).to.deep.equal([""]);
    await choose("far");
    await shows("#name", "far");
    await page.waitForSelector("#live:text-is('live'):visible");
  });
});
