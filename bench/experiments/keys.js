import { check, forEachIndex, load, median } from "../measure.js";
import { anyBelow, checkRecords, putRecord, startDpaxosStore } from "../stores.js";

export const about = "puts and gets in a partition of a million keys, against one of 100,000";

const rounds = 5;

async function startFilled(bench, keys) {
  bench.progress(`${keys} keys`);
  const store = await startDpaxosStore(bench, 1);
  await forEachIndex(keys / 1000, 4, (batch) =>
    store.putAll(Array.from({ length: 1000 }, (_, index) => 1000 * batch + index)),
  );
  return { keys, store, puts: [] };
}

export async function run(bench) {
  const clusters = [await startFilled(bench, 100_000), await startFilled(bench, 1_000_000)];
  // The two take turns, as the machine's speed drifts. A turn is long enough to hold a merge of the journal, which is
  // where the number of keys tells.
  for (let round = 1; round <= rounds; round++) {
    bench.progress(`round ${round} of ${rounds}`);
    for (const { keys, store, puts } of clusters)
      puts.push(
        await load(() => putRecord(store, anyBelow(keys)), { callers: 256, warmUpMs: 2000, durationMs: 10_000 }),
      );
  }
  const meanRate = (runs) => runs.reduce((sum, { perSecond }) => sum + perSecond, 0) / rounds;
  const rows = [];
  for (const { keys, store, puts } of clusters) {
    const gets = await load(() => store.get(anyBelow(keys)), { callers: 256, warmUpMs: 6000, durationMs: 3000 });
    check((await store.partitions[0].describe()).keys === keys, "no key is lost");
    await checkRecords(store, keys);
    rows.push({
      keys,
      "puts per second": meanRate(puts),
      "p99 ms": median(puts.map(({ latencyMs }) => latencyMs.p99)),
      "gets per second": gets.perSecond,
      "puts over the first": meanRate(puts) / meanRate(clusters[0].puts),
    });
  }
  bench.table("Keys drawn evenly, 256 calls in flight", rows);
}
