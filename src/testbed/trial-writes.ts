import { messageOf } from "../base/errors.js";
import type { Client } from "../sdk/client.js";
import type { Partition } from "../sdk/partition.js";

/** What a write took in one zone, or why there was none. */
export type Trial = { latencyMs: number } | { problem: string };

const timeoutMs = 15_000;
/** The first writes pay for the partition's birth and for code that has never run. */
const warmUpWrites = 20;
const timedWrites = 9;

/** Times writes in each zone, on a partition that is born there and deleted afterwards. */
export async function tryWrites(
  zones: string[],
  connect: (zone: string, timeoutMs: number) => Promise<Client>,
): Promise<Map<string, Trial>> {
  const trials = new Map<string, Trial>();
  const clients: Client[] = [];
  const warm = new Map<string, Partition>();
  const failIn = (zone: string) => (error: unknown) => void trials.set(zone, { problem: messageOf(error) });

  const warmUp = async (zone: string): Promise<void> => {
    const client = await connect(zone, timeoutMs);
    clients.push(client);
    const partition = client.partition(`dpaxos-dev/${zone}`, { follow: false });
    await medianWriteMs(partition, warmUpWrites);
    warm.set(zone, partition);
  };

  await Promise.all(zones.map((zone) => warmUp(zone).catch(failIn(zone))));
  // The zones share this machine's cores and disk, so one is timed while the others rest.
  for (const [zone, partition] of warm) {
    await medianWriteMs(partition, timedWrites).then((latencyMs) => trials.set(zone, { latencyMs }), failIn(zone));
  }
  // A partition that is left over does no harm, and the next start deletes it.
  await Promise.allSettled([...warm.values()].map((partition) => partition.destroy()));
  await Promise.all(clients.map((client) => client.close()));
  return trials;
}

async function medianWriteMs(partition: Partition, count: number): Promise<number> {
  const times: number[] = [];
  while (times.length < count) {
    const start = performance.now();
    await partition.put("hello", "world");
    times.push(performance.now() - start);
  }
  return times.sort((a, b) => a - b)[count >> 1] ?? 0;
}
