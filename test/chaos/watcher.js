import { until } from "../support/cluster.js";

/** Watches a partition from its birth. `check` requires every revision once and in order, with every acknowledged put. */
export function startWatcher({ client, name, journal }) {
  const watch = client.partition(name).watch({ afterRevision: 0 });
  const puts = new Set();
  let last = 0;
  const running = (async () => {
    for await (const batch of watch.batches()) {
      if (batch[0].revision !== ++last) throw new Error(`revision ${batch[0].revision} follows ${last - 1}`);
      for (const { revision, key, entry } of batch) puts.add([revision, key, entry?.text()].join());
      journal.count("watch", "ok");
    }
  })().catch((error) => journal.fail(`the watcher of ${name}: ${error.message}`));
  return async function check() {
    const written = journal.histories
      .get(name)
      .filter(({ input, output }) => output?.ok && input.ops?.[0].op === "put");
    await until(() => written.every(({ output }) => output.revision <= last), {
      what: "the watcher to catch up",
    }).catch((error) => journal.fail(error.message));
    watch.close();
    await running;
    for (const {
      input: {
        ops: [{ key, value }],
      },
      output,
    } of written) {
      if (!puts.has([output.revision, key, value].join()))
        journal.fail(`the watcher of ${name} has missed revision ${output.revision}`);
    }
  };
}
