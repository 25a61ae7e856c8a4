/**
 * Compares dpaxos with a real `redis-server` on seeded random commands:
 * `node test/redis/differential/main.js [--commands N] [--from SEED] [--mismatches N] [--server]`. With `--server` the commands go
 * through the Redis port of a real cluster, and otherwise to a state machine in this process.
 */
import { parseArgs } from "node:util";
import { startRealRedis } from "../real-redis.js";
import { compareWithRedis } from "./compare.js";
import { serverTarget, stateMachineTarget } from "./targets.js";

const { values } = parseArgs({
  options: {
    commands: { type: "string", default: "100000" },
    from: { type: "string", default: "1" },
    mismatches: { type: "string", default: "5" },
    server: { type: "boolean", default: false },
  },
});
const [commands, from, mismatchesMax] = [values.commands, values.from, values.mismatches].map(Number);
if (![commands, from, mismatchesMax].every((number) => Number.isSafeInteger(number) && number > 0)) {
  console.error("--commands, --from and --mismatches take a whole number above 0");
  process.exit(2);
}

let reportAt = 500_000;
function onEpisode(tally) {
  if (tally.commands < reportAt) return;
  console.log(`${tally.commands} commands, ${tally.mismatches.length} mismatches`);
  reportAt += 500_000;
}

const redis = await startRealRedis();
let target;
try {
  target = values.server ? await serverTarget() : stateMachineTarget();
  const tally = await compareWithRedis(target, redis.client, { from, commands, mismatchesMax, onEpisode });
  for (const mismatch of tally.mismatches) console.log(mismatch);
  console.log(
    `${tally.commands} commands of ${tally.succeeded.size} kinds, ${tally.errors} with an error as their reply: ` +
      `${tally.mismatches.length} mismatches`,
  );
  process.exitCode = tally.mismatches.length === 0 ? 0 : 1;
} finally {
  await Promise.all([target?.stop(), redis.stop()]);
}
