/**
 * A process that a test can freeze. At the first message from its parent it joins a group and takes a lock. At the
 * second it writes under that lock.
 */
import { once } from "node:events";
import { connect } from "dpaxos";

const [servers, name] = process.argv.slice(2);
const ttlMs = 1000;
const told = once(process, "message");
process.on("disconnect", () => process.exit());
const partition = (await connect({ servers, timeoutMs: 50_000 })).partition(name);

await told;
const member = await partition.join("g", { member: "holder", ttlMs });
const lock = await partition.lock("l", { ttlMs });
process.send({ token: lock.token });

await once(process, "message");
// The lock's signal is not checked here, to imitate a holder that was frozen just after checking it.
const { ok } = await partition.txn({
  checks: [lock.check],
  ops: [{ op: "put", key: "token", value: `${lock.token}` }],
});
const sent = await member.send("late").catch(({ code }) => code);
process.send({ ok, sent, aborted: [lock.signal.aborted, member.signal.aborted] });
