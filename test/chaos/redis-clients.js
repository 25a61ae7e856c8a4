import { RedisWriter } from "./redis-writer.js";

/**
 * Writes through the Redis ports from changing zones, so that the partitions move. Returns a check of the healed cluster:
 * every acknowledged write must be there, once and in order.
 */
export async function runRedisClients({ testbed, config, recorder, random, signal }) {
  const ports = config.zones.flatMap(({ nodes }) => nodes).map((node) => Number(new URL(testbed.redisUrl(node)).port));
  const prefixes = ["{redis/alone}", "{redis/shared}a", "{redis/shared}b"];
  const writers = prefixes.map((prefix) => new RedisWriter({ ports, prefix, timeoutMs: 5000 }));
  async function write(writer, random) {
    while (!signal.aborted) {
      for (const outcome of await writer.write()) recorder.count("redis write", outcome);
      if (random.below(20) === 0) writer.moveOn();
      await random.pause(0, 200, signal);
    }
  }
  async function check(writer, index) {
    const { lost, surplus, reordered } = await writer.audit().finally(() => writer.close());
    if (lost + surplus + reordered > 0)
      recorder.fail(
        `of the writes to ${prefixes[index]}, ${lost} are lost, ${surplus} surplus and ${reordered} reordered`,
      );
  }
  await Promise.all(writers.map((writer) => write(writer, random.fork())));
  return () => Promise.all(writers.map(check));
}
