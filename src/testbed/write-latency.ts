import { messageOf } from "../base/errors.js";
import type { Client } from "../sdk/client.js";
import type { Partition } from "../sdk/partition.js";

/** The median time of a write in one zone, or why the writes failed. */
export type WriteLatency = { latencyMs: number } | { problem: string };

const timeoutMs = 15_000;
/** The first writes are slow, as they create the partition and run code that is not optimized yet. */
const warmUpWrites = 20;
const timedWrites = 9;

/** Times writes in each zone, on a partition that is created there and deleted afterwards. */
export async function measureWriteLatency(
  zones: string[],
  connect: (zone: string, timeoutMs: number) => Promise<Client>,
): Promise<Map<string, WriteLatency>> {
  const writeLatencies = new Map<string, WriteLatency>();
  const clients: Client[] = [];
  const warmedUp = new Map<string, Partition>();
  const recordFailureIn = (zone: string) => (error: unknown) =>
    void writeLatencies.set(zone, { problem: messageOf(error) });

  const warmUp = async (zone: string): Promise<void> => {
    const client = await connect(zone, timeoutMs);
    clients.push(client);
    const partition = client.partition(`dpaxos-dev/${zone}`, { follow: false });
    await medianWriteMs(partition, warmUpWrites);
    warmedUp.set(zone, partition);
  };

  await Promise.all(zones.map((zone) => warmUp(zone).catch(recordFailureIn(zone))));
  // The zones share this machine's cores and disk, so they are timed one after another.
  for (const [zone, partition] of warmedUp) {
    await medianWriteMs(partition, timedWrites).then(
      (latencyMs) => writeLatencies.set(zone, { latencyMs }),
      recordFailureIn(zone),
    );
  }
  // A partition that is left over does no harm, and the next start deletes it.
  await Promise.allSettled([...warmedUp.values()].map((partition) => partition.destroy()));
  await Promise.all(clients.map((client) => client.close()));
  return writeLatencies;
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
