import { execFile } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "chai";
import { sideBySide } from "./side-by-side.js";

/** The lines of a program, which must end by itself, complain of nothing, and leave no temporary file. */
async function linesOf(...words) {
  const TMPDIR = mkdtempSync(join(tmpdir(), "dpaxos-"));
  try {
    const options = { cwd: new URL("../..", import.meta.url), env: { ...process.env, TMPDIR }, timeout: 110_000 };
    const { stdout, stderr } = await promisify(execFile)(process.execPath, words, options);
    expect({ stderr, left: readdirSync(TMPDIR) }).to.deep.equal({ stderr: "", left: [] });
    return stdout.split("\n").slice(0, -1);
  } finally {
    rmSync(TMPDIR, { recursive: true });
  }
}

const evaluate = (source) =>
  linesOf("--input-type=module", "--eval", `import { startCluster } from "dpaxos/embedded"; ${source}`);

describe("a program with an embedded cluster", () => {
  sideBySide({
    async "shows a cart that follows its user"() {
      const lines = await linesOf("docs/examples/cart.js");
      expect(lines.map((line) => line.replace(/\d+ ms/, "N ms"))).to.deep.equal([
        "Added tea in N ms. The cart is in tokyo.",
        "Added map in N ms. The cart is in tokyo.",
        "Added coffee in N ms. The cart is in virginia.",
        "The laptop in Tokyo shows item/map: 1",
        "The laptop in Tokyo shows item/coffee: 1",
      ]);
      expect(Number(/(\d+) ms/.exec(lines[1])[1])).to.be.at.least(172);
    },

    async "shows a room whose players agree"() {
      const lines = await linesOf("docs/examples/room.js");
      const [first, second] = lines[0].includes("ann gets") ? ["ann", "bob"] : ["bob", "ann"];
      const shared = `in the room: ann, bob; ${first} gets the sword; ${second} is too late for the sword; in the room: bob`;
      expect(lines).to.deep.equal([`ann saw: in the room: ann; ${shared}`, `bob saw: ${shared}; in the room: no one`]);
    },

    async "shows a job with one runner at a time"() {
      const lines = await linesOf("docs/examples/job.js");
      expect(lines.splice(3, 1)[0]).to.match(/^The leader, local-\d, dies\.$/);
      expect(lines.pop()).to.equal("The job is done.");
      const steps = lines.map((line) => /^\w+ did step (\d) with token (\d+)$/.exec(line).slice(1).map(Number));
      expect(steps.map(([step]) => step)).to.deep.equal([1, 2, 3, 4, 5, 6]);
      steps.slice(1).forEach(([, token], index) => expect(token).to.be.above(steps[index][1]));
    },

    async "shows an address that two users get with no guard, and one user with a unique index"() {
      const lines = await linesOf("docs/examples/unique-email.js");
      const [winner, loser] = lines[1].endsWith("ann") ? ["ann", "bob"] : ["bob", "ann"];
      expect(lines).to.deep.equal([
        "With no guard, tea@example.com goes to: eve, joe",
        `With the index, map@example.com goes to: ${winner}`,
        `After a change, new@example.com belongs to: ${winner}`,
        `After a change, map@example.com belongs to: ${loser}`,
      ]);
    },

    async "shows transfers whose sum never changes"() {
      expect(await linesOf("docs/examples/transfer.js")).to.deep.equal([
        "Of four payments of 30 from a balance of 100, 3 are made.",
        "The sums that the auditor saw meanwhile: 100",
        "After a refund of 5 that is sent twice, the balances are 15 and 85.",
      ]);
    },

    async "shows a reminder that outlasts a node, and has its effect once"() {
      expect(await linesOf("docs/examples/reminder.js")).to.deep.equal([
        "user:ann: Your map is waiting",
        "Handled: true. Handled again: false.",
        "ann has 1 unread.",
        "bob has 0 unread.",
      ]);
    },

    async "shows a sign-up with a unique address"() {
      const lines = await linesOf("docs/examples/sign-up.js");
      const [winner, loser] = lines[0].endsWith("ann") ? ["ann", "bob"] : ["bob", "ann"];
      expect(lines).to.deep.equal([
        `tea@example.com goes to: ${winner}`,
        `After a change, map@example.com belongs to: ${winner}`,
        `After a change, tea@example.com belongs to: ${loser}`,
      ]);
    },

    async "shows a retry that is applied twice with no guard, and once with a receipt"() {
      expect(await linesOf("docs/examples/safe-retry.js")).to.deep.equal([
        "unguarded: OUTCOME_UNKNOWN, so the deposit is sent again.",
        "unguarded: the balance is 20.",
        "guarded: OUTCOME_UNKNOWN, so the deposit is sent again.",
        "guarded: the balance is 10.",
      ]);
    },

    async "shows that the first use of a name waits for the directory"() {
      const lines = await linesOf("docs/examples/first-write.js");
      const pattern = /^(\w+): read before it exists (\d+) ms, first write (\d+) ms, second write \d+ ms$/;
      const rows = lines.map((line) => pattern.exec(line).slice(1));
      expect(rows.map(([zone]) => zone)).to.deep.equal(["california", "virginia", "tokyo"]);
      // From any zone, the directory's commit crosses to a second zone, which is 62 ms away at the least.
      for (const [, , firstWriteMs] of rows) expect(Number(firstWriteMs)).to.be.at.least(62);
    },

    async "prints nothing, and ends once the cluster is closed, whatever was open"() {
      const lines = await evaluate(`const cluster = await startCluster();
        const client = await cluster.connect({ timeoutMs: 600_000 });
        const partition = client.partition("p");
        await Promise.all([partition.lock("l", { ttlMs: 600_000 }), partition.join("g"), partition.put("k", "", { ttlMs: 1 })]);
        const open = Promise.allSettled([
          partition.lock("l"),
          partition.watch({ key: "never" }).batches().next(),
          cluster.connect({ timeoutMs: 600_000 }),
        ]);
        await cluster.close();
        console.log((await open).map(({ reason }) => reason.code).join());`);
      expect(lines).to.deep.equal(["CLOSED,CLOSED,CLOSED"]);
    },

    async "leaves no temporary directory when it exits without closing"() {
      expect(await evaluate(`console.log((await startCluster()).nodes.join()); process.exit(0);`)).to.deep.equal([
        "local-1,local-2,local-3",
      ]);
    },
  });
});
