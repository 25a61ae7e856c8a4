import { check, forEachIndex, medianRun } from "../measure.js";
import { anyBelow, checkRecords, putRecord, startDpaxosStore } from "../stores.js";

export const about = "puts and gets in a partition of a million keys, against one of 100,000";

export async function run(bench) {
  const rows = [];
  for (const keys of [100_000, 1_000_000]) {
    bench.progress(`${keys} keys`);
    const store = await startDpaxosStore(bench, 1);
    await forEachIndex(keys / 1000, 4, (batch) =>
      store.putAll(Array.from({ length: 1000 }, (_, index) => 1000 * batch + index)),
    );
    // A run is long enough to hold several writes of the state, which is where the number of keys tells.
    const puts = await medianRun(() => putRecord(store, anyBelow(keys)), { callers: 256, durationMs: 8000 });
    const gets = await medianRun(() => store.get(anyBelow(keys)), { callers: 256, durationMs: 2000 });
    check((await store.partitions[0].describe()).keys === keys, "no key is lost");
    await checkRecords(store, keys);
    await bench.stopAll();
    rows.push({
      keys,
      "puts per second": puts.perSecond,
      "p99 ms": puts.latencyMs.p99,
      "gets per second": gets.perSecond,
    });
  }
  bench.table(
    "Keys drawn evenly, 256 calls in flight",
    rows.map((row) => ({ ...row, "puts over the first": row["puts per second"] / rows[0]["puts per second"] })),
  );
}
