import { expect } from "chai";
import { BackupChain } from "#dist/admin/backup-chain.js";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { sleep } from "#dist/base/task.js";
import { inMemory, restoreOptions, savedState } from "../simulator/backups.js";
import { runTransaction } from "../simulator/transfers.js";
import { add, transfer, twoAccounts } from "./two-accounts.js";

const statesIn = (backup) => Object.fromEntries([...backup.partitions()].map((each) => [each.name, savedState(each)]));
const sumIn = (backup) =>
  [...backup.partitions()]
    .flatMap((saved) => [...saved.pieces()].flatMap(({ entries }) => entries))
    .reduce((sum, [key, value]) => sum + (key === "n" ? Number(Buffer.from(value)) : 0), 0);

/** Two accounts, and an operator whose requests the test can lose or keep back. */
function withOperator(options) {
  const accounts = twoAccounts(options);
  const { stage } = accounts;
  const operator = stage.connect("a");
  const { inflight } = operator.wire.rpc;
  const send = inflight.attempt.bind(inflight);
  const kept = [];
  const rules = { loses: () => false, keeps: () => false };
  inflight.attempt = (...given) => {
    const [node, request, , , settle] = given;
    if (rules.loses(request, node)) operator.process.after(50, () => settle(undefined, operator.process.monotonicMs()));
    else if (rules.keeps(request, node)) kept.push(given);
    else send(...given);
  };
  const letGo = () => {
    rules.keeps = () => false;
    for (const given of kept.splice(0)) send(...given);
  };
  let serial = 0;
  const startBackup = (more = {}) => {
    const backup = { restarts: [] };
    const options = { restart: (cause) => backup.restarts.push(cause), ...more };
    const task = inMemory(`b${serial++}`, (writer) => backUp(operator.wire, writer, "", 30_000, options), more.earlier);
    backup.kill = operator.launch(task, (result) => (backup.result = result));
    backup.end = () => (stage.until(() => backup.result, "the backup"), backup.result);
    return backup;
  };
  const bobsId = accounts.bob.describe().id;
  /** Lets a backup copy Alice's partition, but not Bob's. */
  const startHalfway = () => {
    rules.keeps = ({ type, partitions }) => type === "exportMany" && partitions.some(([id]) => id === bobsId);
    const backup = startBackup();
    stage.until(() => kept.length > 0, "the request for Bob's copy");
    stage.run(300);
    return backup;
  };
  return { ...accounts, operator, rules, kept, letGo, startBackup, startHalfway };
}

describe("backups of transactions across partitions (rule 20)", () => {
  it("copy a partition ahead of its turn, and let its transactions go on while they run", () => {
    const { transact, startHalfway, letGo, balances } = withOperator();
    const backup = startHalfway();
    for (let count = 0; count < 3; count++) expect(transact(transfer)).to.equal(undefined);
    expect(backup.result).to.equal(undefined);
    letGo();
    expect(statesIn(backup.end())).to.deep.equal({ alice: "n=10", bob: "n=10" });
    expect([backup.restarts, balances()]).to.deep.equal([[], ["7", "13"]]);
  });

  it("take partitions ahead that they have not listed yet, also one that is then deleted", () => {
    const { stage, bob, transact, rules, kept, letGo, startBackup, untilFinished } = withOperator();
    const first = startBackup().end();
    rules.keeps = ({ type, partition }) => type === "list" && partition === 0;
    const backup = startBackup({ earlier: first });
    stage.until(() => kept.length > 0, "the listing");
    expect(transact(transfer)).to.equal(undefined);
    untilFinished();
    bob.call({ type: "destroy" });
    stage.run(1000);
    letGo();
    expect(statesIn(new BackupChain([first, backup.end()]))).to.deep.equal({ alice: "n=10", bob: "n=10" });
  });

  it("refuse the commit of a transaction that had prepared before they began", () => {
    const { stage, prepare, startBackup, balances } = withOperator();
    const commit = prepare(transfer);
    const backup = startBackup();
    stage.run(1000);
    commit();
    expect(statesIn(backup.end())).to.deep.equal({ alice: "n=10", bob: "n=10" });
    expect([backup.restarts, balances()]).to.deep.equal([[], ["9", "11"]]);
  });

  it("start again if a transaction has slipped past a lost fence", () => {
    const { stage, transact, rules, startHalfway, letGo, untilFinished } = withOperator();
    const backup = startHalfway();
    rules.loses = ({ type }) => type === "fence";
    stage.run(4000);
    transact(transfer);
    untilFinished();
    rules.loses = () => false;
    letGo();
    expect(statesIn(backup.end())).to.deep.equal({ alice: "n=9", bob: "n=11" });
    expect(backup.restarts).to.deep.equal([
      'partition "bob" applied a transaction across partitions before it was copied',
    ]);
  });

  it("fail, and name a partition, if transactions keep slipping past", () => {
    const { stage, client, rules, startBackup } = withOperator();
    const next = () => client.launch(runTransaction(client, transfer), next);
    next();
    stage.run(500);
    rules.loses = ({ type }) => type === "fence";
    const error = startBackup().end();
    expect(error.code).to.equal("UNAVAILABLE");
    expect(error.message).to.match(/has started 4 times, and still partition "(alice|bob)" applied a transaction/);
  });

  it("keep transactions waiting for three seconds at most if they die", () => {
    const { stage, transact, rules, startHalfway } = withOperator();
    const backup = startHalfway();
    rules.loses = () => true;
    backup.kill();
    const diedAtMs = stage.scheduler.nowMs;
    expect(transact(transfer)).to.equal(undefined);
    expect(stage.scheduler.nowMs - diedAtMs).to.be.within(2000, 3500);
  });

  it("restore with the exact sum, full or incremental, through transfers, moves and a failover", () => {
    const { stage, alice, bob, operator, startBackup } = withOperator({ zones: { a: 3, b: 3, c: 3 } });
    const names = ["alice", "bob", "carol", "dave"];
    stage.user("c", "carol").put("n", "10");
    stage.user("c", "dave").put("n", "10");
    let [transfers, isStopped] = [0, false];
    for (const [index, client] of ["a", "b", "c"].map((zone) => stage.connect(zone)).entries()) {
      const body = function* (run) {
        const turn = index + transfers;
        run.partOf(names[turn % 4]).write(add("n", -1 - index));
        run.partOf(names[(turn + 1) % 4]).write(add("n", 1 + index));
        yield* sleep(client.process, 30);
      };
      const next = () => isStopped || client.launch(runTransaction(client, body), () => (transfers++, next()));
      next();
    }
    const faults = [
      () => undefined,
      () => bob.start({ type: "order", order: { kind: "move", zone: "c" } }),
      () => stage.machine(alice.describe().leader).kill(),
    ];
    const files = [];
    for (const fault of faults) {
      const before = transfers;
      stage.until(() => transfers > before + 5, "more transfers");
      const backup = startBackup({ earlier: files.at(-1) });
      stage.run(600);
      fault();
      files.push(backup.end());
      expect(sumIn(new BackupChain(files))).to.equal(40);
    }
    isStopped = true;
    stage.run(5000);
    operator.perform(
      restore(operator.wire, new BackupChain(files), { ...restoreOptions, mode: "overwrite", timeoutMs: 20_000 }),
    );
    expect(names.reduce((sum, name) => sum + Number(stage.user("a", name).get("n")), 0)).to.equal(40);
  });
});
