import { join } from "node:path";
import { BackupChain } from "#dist/admin/backup-chain.js";
import { openBackupFile } from "#dist/admin/backup-file.js";
import { connect } from "#dist/index.js";
import { checkSerializable } from "../checker/serializability.js";
import { until } from "../support/cluster.js";
import { commandLine } from "./command-line.js";

const accounts = ["a", "b"];
const sumOf = (values) => values.reduce((sum, value) => sum + Number(value), 0);

/**
 * Transfers between banks, one in each zone at first, with readers that sum all accounts. Some clients are closed in the middle
 * of a commit. The banks are moved and backed up meanwhile. Every sum must be 0, and the history strictly serializable.
 */
export class Transfers {
  #options;
  #banks;
  #history = [];

  constructor(options) {
    this.#options = options;
    this.#banks = [...options.clients.keys()].map((zone) => `bank/${zone}`);
  }

  async create() {
    for (const [zone, client] of this.#options.clients)
      await client.partition(`bank/${zone}`).create({ placement: "manual" }, { timeoutMs: 30_000 });
  }

  /** Returns the actors, which end when `signal` aborts. */
  run(random, signal) {
    const repeat = async (leastMs, mostMs, action) => {
      const own = random.fork();
      while ((await own.pause(leastMs, mostMs, signal), !signal.aborted)) await action(own);
    };
    const files = [];
    return [
      ...[...this.#options.clients].flatMap(([zone, client]) => [
        repeat(100, 1000, (own) => this.#transfer(zone, client, own)),
        repeat(500, 3000, () => this.#sum(zone, client)),
      ]),
      repeat(2000, 8000, (own) => this.#transferAndDie(own)),
      repeat(4000, 12_000, (own) => this.#move(own)),
      repeat(8000, 20_000, (own) => this.#backUp(files, own)),
    ];
  }

  /** Requires of a healed cluster that no account stays held, and checks the history. */
  async check() {
    const { clients, recorder } = this.#options;
    const [[zone, client]] = clients;
    const touchAll = async (tx) => {
      for (const bank of this.#banks) for (const key of accounts) await tx.add(bank, key, 0);
    };
    const isFree = async () =>
      (await this.#transact(zone, client, "last transfer", touchAll)) && this.#sum(zone, client);
    await until(isFree, { what: "every account to be free", timeoutMs: 60_000 }).catch(({ message }) =>
      recorder.fail(message),
    );
    const { verdict, explanation, steps } = checkSerializable(this.#history);
    console.log(`${this.#history.length} transactions across partitions: ${verdict}, in ${steps} steps`);
    if (verdict !== "serializable") recorder.fail(explanation);
  }

  /** Returns whether it has committed. `body` gets `add` and `list`, which note their steps for the checker. */
  async #transact(name, client, kind, body, codes = []) {
    const operation = { client: name, call: performance.now(), return: Infinity };
    const run = async (tx) => {
      const steps = [];
      operation.input = undefined;
      await body({
        async add(partition, key, by) {
          const found = (await tx.partition(partition).get(key))?.text() ?? null;
          const value = String(Number(found) + by);
          tx.partition(partition).put(key, value);
          steps.push({ op: "get", partition, key, found }, { op: "put", partition, key, value });
        },
        async list(partition) {
          const found = [];
          for await (const entry of tx.partition(partition).list()) found.push([entry.key, entry.text()]);
          steps.push({ op: "list", partition, start: "", end: "\xff", found });
          return found.map(([, value]) => value);
        },
      });
      operation.input = { steps };
    };
    const call = { partition: "the banks", kind, codes: ["CONFLICT", ...codes] };
    const { outcome } = await this.#options.recorder.attempt(call, () => client.transact(run, { timeoutMs: 10_000 }));
    if (outcome === "ok") this.#history.push({ ...operation, return: performance.now(), output: {} });
    else if (outcome === "OUTCOME_UNKNOWN" && operation.input) this.#history.push(operation);
    return outcome === "ok";
  }

  /** Pays one bank or two. `onRead` is called when only the commit is left. */
  #transfer(name, client, random, onRead) {
    const [from, ...others] = random.shuffled(this.#banks);
    const payees = others.slice(0, 1 + random.below(2));
    const [key, amount] = [random.pick(accounts), 1 + random.below(1_000_000)];
    const body = async (tx) => {
      await Promise.all([tx.add(from, key, -amount * payees.length), ...payees.map((to) => tx.add(to, key, amount))]);
      onRead?.();
    };
    return this.#transact(name, client, onRead ? "dying transfer" : "bank transfer", body, onRead && ["CLOSED"]);
  }

  async #transferAndDie(random) {
    const { testbed, clients } = this.#options;
    const zone = random.pick([...clients.keys()]);
    const client = await connect({ ...testbed.connectOptions(zone), timeoutMs: 4000 }).catch(() => undefined);
    if (!client) return;
    const afterMs = random.below(400);
    await this.#transfer(`${zone}.dying`, client, random, () => setTimeout(() => void client.close(), afterMs));
    await client.close();
  }

  async #sum(name, client) {
    let sum;
    const body = async (tx) => (sum = sumOf((await Promise.all(this.#banks.map((bank) => tx.list(bank)))).flat()));
    const isDone = await this.#transact(name, client, "bank sum", body);
    if (isDone && sum !== 0) this.#options.recorder.fail(`the banks add up to ${sum}`);
    return isDone;
  }

  async #move(random) {
    const { clients, recorder } = this.#options;
    const [[zone, client], partition] = [random.pick([...clients]), random.pick(this.#banks)];
    await recorder.attempt({ partition, kind: "bank move", codes: ["CONFLICT"] }, () =>
      client.partition(partition).moveTo(zone, { timeoutMs: 6000 }),
    );
  }

  /** Adds a backup to the chain `files`, or starts a new chain. */
  async #backUp(files, random) {
    const { testbed, recorder } = this.#options;
    if (random.below(3) === 0) files.length = 0;
    const file = join(testbed.dir, `banks-${files.length}.backup`);
    const scope = files.length > 0 ? ["--since", files.at(-1)] : ["--prefix", "bank/"];
    const killAfterMs = random.below(5) === 0 ? 1000 + random.below(2000) : undefined;
    const { status, stderr } = await commandLine(testbed)(["backup", file, ...scope], killAfterMs);
    if (status === 2 || status === 70) recorder.fail(`a backup of the banks ends with ${status}: ${stderr}`);
    recorder.count("bank backup", status === 0 ? "ok" : status === null ? "killed" : "UNAVAILABLE");
    if (status !== 0) return;
    files.push(file);
    const opened = files.map((each) => openBackupFile(each));
    const pieces = [...new BackupChain(opened.map(({ reader }) => reader)).partitions()].flatMap((saved) => [
      ...saved.pieces(),
    ]);
    const sum = sumOf(pieces.flatMap(({ entries }) => entries.map(([, value]) => Buffer.from(value).toString())));
    for (const each of opened) each.close();
    if (sum !== 0) recorder.fail(`the banks in ${files.join(", ")} add up to ${sum}`);
  }
}
