/** The example `docs/examples/board/`, in a real browser. With `DPAXOS_SCREENSHOTS` it saves pictures in that folder. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { launchChromium, withChromium } from "../console/browser.js";
import { until } from "../support/cluster.js";

const server = fileURLToPath(new URL("../../docs/examples/board/server.js", import.meta.url));

withChromium.describe("the shared board", () => {
  const problems = [];
  let child, browser, desktop, phone;

  async function open(url, options) {
    const page = await browser.newPage(options);
    page.on("pageerror", (error) => problems.push(error));
    await page.goto(url);
    await page.waitForSelector("#zones .has-board");
    await page.waitForSelector("article");
    return page;
  }

  async function savePictures(name) {
    const folder = process.env.DPAXOS_SCREENSHOTS;
    for (const [device, page] of folder ? Object.entries({ desktop, phone }) : [])
      await page.screenshot({ path: join(folder, `${name}-${device}.png`), animations: "disabled" });
  }

  const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const notesOn = (page) =>
    page
      .locator("article")
      .evaluateAll((all) =>
        all.map((note) => [note.style.cssText, note.querySelector("textarea").value].join()).sort(),
      );
  const untilEqual = () => until(async () => expect(await notesOn(phone)).to.deep.equal(await notesOn(desktop)));

  before(async () => {
    child = spawn(process.execPath, [server], {
      env: { ...process.env, PORT: "0" },
      stdio: ["ignore", "pipe", "inherit"],
    });
    const [url] = /http\S+/.exec(await once(createInterface(child.stdout), "line"));
    browser = await launchChromium();
    desktop = await open(url, { viewport: { width: 1280, height: 760 } });
    phone = await open(`${url}#virginia`, { viewport: { width: 375, height: 720 }, isMobile: true, hasTouch: true });
  });

  afterEach(() => expect(problems).to.deep.equal([]));

  after(async () => {
    await browser?.close();
    if (child?.kill()) await once(child, "exit");
  });

  it("shows one window's changes in another, as text, and the time of each write", async () => {
    await savePictures("first");
    await desktop.click("#add");
    await desktop.locator("textarea").nth(3).fill("<b>Lunch?</b>");
    await phone.locator(".vote").first().dispatchEvent("click");
    await shows(desktop, ".vote", "1");
    await untilEqual();
    expect(await phone.locator("textarea").nth(3).inputValue()).to.equal("<b>Lunch?</b>");
    // The round trip from Virginia to California is 62 ms.
    await shows(phone, "#latency", "from Virginia");
    expect(Number(await phone.textContent("#latency b"))).to.be.above(60);
    expect(await phone.evaluate(() => document.documentElement.scrollWidth)).to.equal(375);
    await desktop.locator(".remove").nth(3).click();
    await until(async () => (await notesOn(phone)).length === 3);
  });

  it("follows the user who changes zone and drags a note", async () => {
    const { x, y } = await desktop.locator(".grip").first().boundingBox();
    await desktop.click("#zones a[href='#tokyo']");
    await shows(desktop, "#link", "tokyo");
    await desktop.mouse.move(x + 5, y + 5);
    await desktop.mouse.down();
    let step = 0;
    const dragUntil = (selector) =>
      until(
        async () => {
          await desktop.mouse.move(x + 60 + (++step % 40), y + 30);
          return desktop.isVisible(selector);
        },
        { timeoutMs: 50_000 },
      );
    await dragUntil("#zones .has-board[href='#tokyo']");
    await dragUntil("#chart i:nth-child(40)");
    await desktop.mouse.up();
    await untilEqual();
    await savePictures("moved");
  });

  it("counts each vote once through a crash of the user's node", async () => {
    const before = await desktop.textContent("#link");
    await desktop.click("#crash");
    for (let count = 0; count < 5; count++) await desktop.locator(".vote").nth(1).click();
    await until(async () => ![before, "Reconnecting"].includes(await desktop.textContent("#link")));
    await until(async () => (await desktop.locator("#writes li", { hasText: "Vote" }).count()) === 5);
    await until(async () => (await phone.locator(".vote span").nth(1).textContent()) === "5");
  });
});
