import { join } from "node:path";
import { commandLine } from "./command-line.js";

/** Moves amounts between accounts, backs them up and restores them over themselves. Their sum must always be 0. */
export async function runAccounts({ testbed, client, recorder, random, signal }) {
  const run = commandLine(testbed);
  const bank = client.partition("accounts");
  const file = join(testbed.dir, "accounts.backup");
  async function transfer() {
    while (!signal.aborted) {
      const [from, to] = random.shuffled(["a", "b", "c", "d"]);
      const by = 1 + random.below(100);
      const ops = [
        { op: "increment", key: from, by: -by },
        { op: "increment", key: to, by },
        ...["a", "b", "c", "d"].map((key) => ({ op: "get", key })),
      ];
      const { result } = await recorder.attempt({ partition: "accounts", kind: "transfer" }, () => bank.txn({ ops }));
      const sum = result?.results.slice(2).reduce((total, { entry }) => total + Number(entry?.text() ?? 0), 0);
      if (sum) recorder.fail(`the accounts add up to ${sum}`);
      await random.pause(0, 200, signal);
    }
  }
  async function save() {
    const succeeds = async (...words) => {
      const { status, stderr } = await run(words);
      if (status === 2 || status === 70) recorder.fail(`${words[0]} ends with ${status}: ${stderr}`);
      recorder.count(words[0], status === 0 ? "ok" : "UNAVAILABLE");
      return status === 0;
    };
    while ((await random.pause(10_000, 30_000, signal), !signal.aborted)) {
      let isDue = await succeeds("backup", file, "--prefix", "accounts");
      for (let tries = 0; isDue && tries < 20; tries++) isDue = !(await succeeds("restore", file, "--overwrite"));
    }
  }
  await Promise.all([transfer(), save()]);
}
