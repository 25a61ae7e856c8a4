/** The recipes of docs/modelling.md, under the races, crashes and late writes that they guard against. */
import { readFileSync } from "node:fs";
import { expect } from "chai";
import { startCluster } from "dpaxos/embedded";
import fc from "fast-check";
import { applyOnce, cancel } from "../../docs/examples/apply-once.js";
import { findUser, setEmail } from "../../docs/examples/email-index.js";

const textOf = (file) => readFileSync(new URL(`../../docs/${file}`, import.meta.url), "utf8");

class Crash extends Error {}

/** A client that passes each call to `around`, which decides when, and whether, the call is made. */
function intercepted(client, around) {
  return {
    partition(...args) {
      const partition = client.partition(...args);
      const wrap = (method) => [method, (...args) => around(() => partition[method](...args))];
      return Object.fromEntries(["get", "putIfAbsent", "txn"].map(wrap));
    },
  };
}

/** Runs the programs one call at a time. Each of `turns` picks who goes next; after them, the programs run in order. */
async function interleave(client, programs, turns, afterEachCall) {
  const waiting = new Map();
  let paused;
  const untilPaused = () => new Promise((resolve) => (paused = resolve));
  const outcomes = [];
  for (const [index, program] of programs.entries()) {
    const around = (call) =>
      new Promise((resolve) => {
        waiting.set(index, () => resolve(call()));
        paused();
      });
    const started = untilPaused();
    outcomes.push(program(intercepted(client, around)).finally(() => paused()));
    await started;
  }
  for (let turn = 0; waiting.size > 0; turn++) {
    const index = [...waiting.keys()].sort()[(turns[turn] ?? 0) % waiting.size];
    const resume = waiting.get(index);
    waiting.delete(index);
    const done = untilPaused();
    resume();
    await done;
    await afterEachCall();
  }
  return Promise.all(outcomes);
}

describe("the recipes for modelling data", () => {
  let cluster, client;
  let names = 0;
  const fresh = (...prefixes) => prefixes.map((prefix) => `${prefix}-${++names}`);
  const emailOf = async (user) => (await client.partition(`user:${user}`).get("email"))?.text();

  before(async () => {
    cluster = await startCluster();
    client = await cluster.connect();
  });
  after(() => cluster?.close());

  for (const file of ["email-index.js", "apply-once.js"]) {
    it(`are printed in the manual as ${file} has them`, () => {
      expect(textOf("modelling.md")).to.include(textOf(`examples/${file}`).replace(/^(\/\/.*\n)+\n?/, ""));
    });
  }

  for (const file of ["transfer.js", "sign-up.js", "reminder.js"]) {
    it(`are printed in the manual as the functions of ${file}`, () => {
      expect(textOf("modelling.md")).to.include(/\/\*\*.*?(?=\nconst cluster)/s.exec(textOf(`examples/${file}`))[0]);
    });
  }

  describe("a unique index", () => {
    it("gives an address to exactly one of many users who ask at once", async () => {
      const [address, ...users] = fresh("address", ...Array(8).fill("user"));
      const results = await Promise.all(users.map((user) => setEmail(client, user, address)));
      expect(users.filter((_, index) => results[index])).to.deep.equal([await findUser(client, address)]);
      expect(await Promise.all(users.map(emailOf))).to.deep.equal(results.map((won) => (won ? address : undefined)));
    });

    it("answers true to every one of a user's repeated requests", async () => {
      const [address, user] = fresh("address", "user");
      expect(await Promise.all([1, 2, 3].map(() => setEmail(client, user, address)))).to.deep.equal([true, true, true]);
    });

    // The third call is the claim, from which on the next caller completes the change.
    for (const calls of [1, 2, 3, 4, 5]) {
      it(`leaves a user with the old address or the new one after a crash that follows call ${calls}`, async () => {
        const [old, wanted, ann, bob, eve] = fresh("old", "wanted", "ann", "bob", "eve");
        await setEmail(client, ann, old);
        let left = calls;
        const crashing = intercepted(client, (call) => (left-- > 0 ? call() : Promise.reject(new Crash())));
        expect(await setEmail(crashing, ann, wanted).catch((error) => error)).to.be.instanceOf(Crash);

        const changed = calls >= 3;
        expect(await setEmail(client, bob, wanted)).to.equal(!changed);
        expect(await setEmail(client, eve, old)).to.equal(changed);
        expect(await emailOf(ann)).to.equal(changed ? wanted : old);
        expect(await findUser(client, wanted)).to.equal(changed ? ann : bob);
        expect(await findUser(client, old)).to.equal(changed ? eve : ann);
      });
    }

    it("frees the address of a user whose partition is deleted", async () => {
      const [address, ann, bob] = fresh("address", "ann", "bob");
      await setEmail(client, ann, address);
      await client.partition(`user:${ann}`).destroy();
      expect(await findUser(client, address)).to.equal(undefined);
      expect(await setEmail(client, bob, address)).to.equal(true);
      expect(await client.partition(`user:${ann}`).describe()).to.equal(undefined);
    });

    // A program that is not picked for many turns stands for one that has crashed, and whose last write arrives late.
    it("never lets two users have one address, in any order of the calls", async () => {
      const request = fc.record({ user: fc.nat(1), address: fc.nat(1) });
      const burst = fc
        .tuple(fc.nat(11), fc.integer({ min: 1, max: 6 }))
        .map(([pick, calls]) => Array(calls).fill(pick));
      const property = fc.asyncProperty(
        fc.array(request, { minLength: 4, maxLength: 4 }),
        fc.array(burst, { minLength: 10, maxLength: 10 }),
        async (requests, bursts) => {
          const [users, addresses] = [fresh("ann", "bob"), fresh("tea", "map")];
          const programs = requests.map(
            (each) => (client) => setEmail(client, users[each.user], addresses[each.address]),
          );
          await interleave(client, programs, bursts.flat(), async () => {
            for (const user of users) {
              const address = await emailOf(user);
              if (address) expect(await findUser(client, address), `the owner of ${address}`).to.equal(user);
            }
          });
        },
      );
      await fc.assert(property, { seed: 1, numRuns: 40, endOnFailure: true });
    });
  });

  describe("a write with a receipt", () => {
    const deposit = [{ op: "increment", key: "balance", by: 10 }];
    const balanceOf = async (account) => (await account.get("balance"))?.text();

    it("is applied once when several clients send it at once", async () => {
      const [name] = fresh("account");
      const clients = await Promise.all([1, 2, 3].map(() => cluster.connect()));
      const results = await Promise.all(clients.map((each) => applyOnce(each.partition(name), "id", deposit)));
      expect(results).to.deep.equal(["applied", "applied", "applied"]);
      expect(await balanceOf(client.partition(name))).to.equal("10");
    });

    it("is not applied after it is cancelled, and cannot be cancelled after it is applied", async () => {
      const account = client.partition(...fresh("account"));
      expect([await cancel(account, "a"), await applyOnce(account, "a", deposit)]).to.deep.equal([
        "cancelled",
        "cancelled",
      ]);
      expect([await applyOnce(account, "b", deposit), await cancel(account, "b")]).to.deep.equal([
        "applied",
        "applied",
      ]);
      expect(await balanceOf(account)).to.equal("10");
    });

    it("is applied once when a new client repeats it after the loss of a quorum", async () => {
      const account = client.partition(...fresh("account"));
      await account.put("balance", "0");
      const { leader } = await account.describe();
      const followers = cluster.nodes.filter((node) => node !== leader);
      // The write must reach the leader before it misses its followers, as it refuses writes from then on.
      const stopped = followers.map((node) => cluster.stopNode(node));
      const error = await applyOnce(account, "id", deposit, { timeoutMs: 1000 }).catch((error) => error);
      await Promise.all(stopped);
      await Promise.all(followers.map((node) => cluster.startNode(node)));
      expect(error.code).to.equal("OUTCOME_UNKNOWN");

      const again = (await cluster.connect({ timeoutMs: 30_000 })).partition(account.name);
      expect(await applyOnce(again, "id", deposit)).to.equal("applied");
      expect(await balanceOf(again)).to.equal("10");
    });
  });
});
