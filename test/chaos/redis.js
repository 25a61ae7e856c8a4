import { createExecutor } from "#dist/gateway/redis/connection-executor.js";
import { Session } from "#dist/sdk/session.js";

const lists = ["{redis/0}items", "{redis/1}items", "{redis/2}items"];
const finalTries = 6;

/**
 * Pushes numbered items onto Redis lists, and moves them between partitions with `LMOVE`. Returns a check for the healed
 * cluster: each acknowledged item is in exactly one list, and none that was refused is in any.
 */
export async function runRedisLists({ testbed, config, recorder, random, signal }) {
  const options = testbed.connectOptions(config.zones[0].name);
  const session = await Session.open({ ...options, timeoutMs: 60_000 });
  const [acknowledged, refused] = [[], []];
  let serial = 0;

  /** Returns `ok`, or the code of the error. */
  function outcomeOf(kind, reply) {
    const code = reply?.type === "error" ? reply.text.split(" ")[0] : "ok";
    const outcome = { ok: "ok", TRYAGAIN: "UNAVAILABLE", OUTCOMEUNKNOWN: "OUTCOME_UNKNOWN" }[code];
    if (outcome) recorder.count(kind, outcome);
    else recorder.fail(`${kind} fails with ${reply.text}`);
    return outcome;
  }
  async function work() {
    const executor = createExecutor(() => session);
    const run = async (...argv) => outcomeOf(argv[0], await new Promise((resolve) => executor.run(argv, resolve)));
    while ((await random.pause(0, 600, signal), !signal.aborted)) {
      const [[from, to], item] = [random.shuffled(lists), String(serial++)];
      const [pushed] = await Promise.all([run("RPUSH", from, item), run("LMOVE", from, to, "LEFT", "RIGHT")]);
      if (pushed === "ok") acknowledged.push(item);
      else if (pushed === "UNAVAILABLE") refused.push(item);
    }
  }
  await Promise.all([work(), work()]).finally(() => session.close());

  return async () => {
    const reader = await Session.open(options);
    const reads = lists.map((list) => ["LRANGE", list, "0", "-1"]);
    let replies;
    for (let tries = 0; tries < finalTries && !Array.isArray(replies); tries++)
      replies = await new Promise((resolve) => createExecutor(() => reader).exec(reads, [], resolve));
    await reader.close();
    if (!Array.isArray(replies)) return recorder.fail(`the Redis lists cannot be read: ${replies.text}`);
    const items = new Set(replies.flat());
    if (items.size < replies.flat().length) recorder.fail("an item is in the Redis lists twice");
    for (const item of acknowledged) if (!items.has(item)) recorder.fail(`the Redis lists have lost item ${item}`);
    for (const item of refused)
      if (items.has(item)) recorder.fail(`the Redis lists have item ${item}, which was refused`);
  };
}
