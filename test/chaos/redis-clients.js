import { RedisWriter } from "./redis-writer.js";

/**
 * Writes through the Redis ports from changing zones, so that the partitions move. `check` requires of the healed cluster
 * that every acknowledged write is there, once and in order.
 */
export function createRedisClients({ testbed, config, recorder }) {
  const ports = config.zones.flatMap(({ nodes }) => nodes).map((node) => Number(new URL(testbed.redisUrl(node)).port));
  const prefixes = ["{redis/alone}", "{redis/shared}a", "{redis/shared}b"];
  const writers = prefixes.map((prefix) => new RedisWriter({ ports, prefix, timeoutMs: 5000 }));
  async function write(writer, random, signal) {
    while (!signal.aborted) {
      for (const outcome of await writer.write()) recorder.count("redis write", outcome);
      if (random.below(20) === 0) writer.moveOn();
      await random.pause(0, 200, signal);
    }
  }
  async function check(writer, index) {
    const { lost, surplus, reordered } = await writer.audit();
    if (lost + surplus + reordered > 0)
      recorder.fail(
        `of the writes to ${prefixes[index]}, ${lost} are lost, ${surplus} surplus and ${reordered} reordered`,
      );
  }
  return {
    run: (random, signal) => writers.map((writer) => write(writer, random.fork(), signal)),
    check: () => Promise.all(writers.map(check)),
    close: () => writers.forEach((writer) => writer.close()),
  };
}
