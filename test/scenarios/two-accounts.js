/** The fixture of the scenarios on transactions across partitions. */
import { putOf, runTransaction } from "../simulator/transfers.js";
import { Stage } from "./stage.js";

export const textOf = (stored) => stored && Buffer.from(stored.value).toString();
export const add = (key, by) => ({ op: "increment", key, by });

export function* transfer(run) {
  run.partOf("alice").write(putOf("n", Number(textOf(yield* run.get("alice", "n"))) - 1));
  run.partOf("bob").write(putOf("n", Number(textOf(yield* run.get("bob", "n"))) + 1));
}

/** Alice's partition is in zone a, with the caller, so it coordinates. Bob's is in zone b. Each has 10 under `n`. */
export function twoAccounts(options) {
  const stage = new Stage({ zones: { a: 3, b: 3 }, ...options });
  const [alice, bob] = [stage.user("a", "alice"), stage.user("b", "bob")];
  for (const user of [alice, bob]) user.put("n", "10");
  const client = stage.connect("a");
  const start = (body, settings, caller = client) => {
    const pending = {};
    caller.launch(runTransaction(caller, body, settings), (result) => Object.assign(pending, { isOver: true, result }));
    return pending;
  };
  const transact = (body, settings) => client.perform(runTransaction(client, body, settings));
  const headOf = (name) =>
    [...stage.safety.factsById.values()].findLast(({ descriptor }) => descriptor.name === name).reference.head;
  /** Keeps the client's steps of that kind back. Returns a function that sends them. */
  const delay = (kind) => {
    const { rpc } = client.wire;
    const [call, kept] = [rpc.call.bind(rpc), []];
    rpc.call = (...given) => (given[1].step?.kind === kind ? (kept.push(given), { fail() {} }) : call(...given));
    return Object.assign(
      () => {
        rpc.call = call;
        for (const given of kept) call(...given);
      },
      { kept },
    );
  };
  /** Runs a transaction up to its commit. Returns a function that lets it go on, and gives its result. */
  const prepare = (body, settings) => {
    const send = delay("commit");
    const pending = start(body, { timeoutMs: 60_000, ...settings });
    stage.until(() => send.kept.length > 0, "the prepares");
    return () => {
      send();
      stage.until(() => pending.isOver, "the transaction to end");
      return pending.result;
    };
  };
  const balances = () => [alice.get("n"), bob.get("n")];
  const untilFinished = () => stage.until(() => !headOf("alice").twoPhase && !headOf("bob").twoPhase, "the end");
  return { stage, alice, bob, client, start, transact, prepare, headOf, balances, untilFinished };
}
