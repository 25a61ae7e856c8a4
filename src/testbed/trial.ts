import { messageOf } from "../errors.js";
import { connect } from "../index.js";

/** What a write took in one zone, or why there was none. */
export type Trial = { latencyMs: number } | { problem: string };

const timeoutMs = 15_000;
/** The first writes pay for the partition's birth and for code that has never run. */
const warmUpWrites = 10;
const timedWrites = 5;

/** Times writes in each zone, given with its server, on a partition that is born there and deleted afterwards. */
export async function tryWrites(servers: Map<string, string>): Promise<Map<string, Trial>> {
  let turn: Promise<unknown> = Promise.resolve();
  // The zones share this machine's cores and disk, so only one is timed at a time.
  const inTurn = (work: () => Promise<number>): Promise<number> => {
    const result = turn.then(work);
    turn = result.catch(() => undefined);
    return result;
  };

  const tryZone = async (zone: string, server: string): Promise<Trial> => {
    const client = await connect({ servers: server, zone, timeoutMs });
    try {
      const partition = client.partition(`dpaxos-dev/${zone}`);
      const write = (): Promise<unknown> => partition.put("hello", zone);
      await medianMs(warmUpWrites, write);
      const latencyMs = await inTurn(() => medianMs(timedWrites, write));
      await partition.destroy();
      return { latencyMs };
    } finally {
      await client.close();
    }
  };

  const trials = [...servers].map(async ([zone, server]): Promise<[string, Trial]> => {
    return [zone, await tryZone(zone, server).catch((error: unknown) => ({ problem: messageOf(error) }))];
  });
  return new Map(await Promise.all(trials));
}

async function medianMs(count: number, work: () => Promise<unknown>): Promise<number> {
  const times: number[] = [];
  while (times.length < count) {
    const start = performance.now();
    await work();
    times.push(performance.now() - start);
  }
  return times.sort((a, b) => a - b)[count >> 1] ?? 0;
}
