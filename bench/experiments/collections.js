import { connectResp } from "../../test/redis/resp-client.js";
import { zonesFile } from "../bench.js";
import { check, choose, scaled, timeMs } from "../measure.js";
import { anyBelow } from "../stores.js";

export const about = "Redis commands on collections of a million elements, against ones of a thousand";

const rounds = 4;
/** So many commands are timed together. What they add is then removed, so a collection keeps its size. */
const batch = 100;
const fillBatch = 1000;

const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const anyScore = () => anyBelow(1e9);
const anyMember = (size) => `member:${anyBelow(size)}`;
const newMember = (size, index) => `${anyMember(size)}:${index}`;

/** `reply` is what each command must answer, and `undo` takes the batch's commands. */
const cases = [
  {
    name: "zadd",
    command: (size, index) => ["zadd", "zset", anyScore(), newMember(size, index)],
    reply: /^:1$/,
    undo: (commands) => ["zrem", "zset", ...commands.map((argv) => argv[3])],
  },
  { name: "zadd-existing", command: (size) => ["zadd", "zset", anyScore(), anyMember(size)], reply: /^:0$/ },
  { name: "zrank", command: (size) => ["zrank", "zset", anyMember(size)], reply: /^:\d+$/ },
  {
    name: "lpush",
    command: (size, index) => ["lpush", "list", newMember(size, index)],
    reply: /^:\d+$/,
    undo: () => ["rpop", "list", batch],
  },
  {
    name: "hset",
    command: (size, index) => ["hset", "hash", newMember(size, index), "value"],
    reply: /^:1$/,
    undo: (commands) => ["hdel", "hash", ...commands.map((argv) => argv[2])],
  },
  { name: "hset-existing", command: (size) => ["hset", "hash", anyMember(size), anyScore()], reply: /^:0$/ },
];

async function checkSizes({ client, size }) {
  const replies = await client.send(["zcard zset", "llen list", "hlen hash"].map((text) => text.split(" ")));
  check(
    replies.every((reply) => reply === `:${size}`),
    `each collection has ${size} elements`,
  );
}

/** Each size has a cluster of its own, so the small collections do not pay for the files of the large ones. */
async function startFilled(bench, size) {
  bench.progress(`${size} elements`);
  const { testbed } = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const [{ redis }] = Object.values(testbed.manifest().nodes);
  const client = await connectResp(Number(new URL(redis).port));
  bench.own({ stop: client.close });
  for (let first = 0; first < size; first += fillBatch) {
    const members = numbers(Math.min(fillBatch, size - first)).map((index) => `member:${first + index}`);
    await client.send([
      ["zadd", "zset", ...members.flatMap((member) => [anyScore(), member])],
      ["rpush", "list", ...members],
      ["hset", "hash", ...members.flatMap((member) => [member, "value"])],
    ]);
  }
  await checkSizes({ client, size });
  return { client, size };
}

/** The mean microseconds of a command, over batches that take `durationMs` in all. */
async function meanUs({ client, size }, { command, reply, undo }, depth, durationMs) {
  let [spentMs, count] = [0, 0];
  for (; spentMs < durationMs; count += batch) {
    const commands = numbers(batch).map((index) => command(size, index));
    const replies = [];
    spentMs += await timeMs(async () => {
      for (let at = 0; at < batch; at += depth) replies.push(...(await client.send(commands.slice(at, at + depth))));
    });
    const wrong = replies.find((text) => !reply.test(text));
    check(wrong === undefined, `${commands[0][0]} does not answer ${wrong}`);
    if (undo) await client.call(...undo(commands));
  }
  return (1000 * spentMs) / count;
}

export async function run(bench, { cases: names, scale, time }) {
  const chosen = choose(cases, names, "case");
  const clusters = [await startFilled(bench, 1000), await startFilled(bench, scaled(1_000_000, scale))];
  for (const depth of [batch, 1]) {
    const rows = [];
    for (const measured of chosen) {
      bench.progress(`${measured.name}, ${depth} at a time`);
      const means = [0, 0];
      // The two take turns, as the machine's speed drifts. The first round only warms up, and is longer because the
      // small cluster has done little so far.
      for (let round = 0; round <= rounds; round++)
        for (const [index, cluster] of clusters.entries()) {
          const us = await meanUs(cluster, measured, depth, (round === 0 ? 3000 : 1000) * time);
          if (round > 0) means[index] += us / rounds;
        }
      const columns = clusters.map(({ size }, index) => [`µs at ${size.toLocaleString("en")}`, means[index]]);
      rows.push({ command: measured.name, ...Object.fromEntries(columns), ratio: means[1] / means[0] });
    }
    bench.table(depth === 1 ? "One command at a time" : `Pipelines of ${depth} commands`, rows);
  }
  for (const cluster of clusters) await checkSizes(cluster);
}
