import { until } from "../support/cluster.js";

/** Watches a partition from its creation. `check` requires every revision once and in order, with every acknowledged put. */
export function startWatcher({ client, name, recorder }) {
  const watch = client.partition(name).watch({ afterRevision: 0 });
  const puts = new Set();
  let last = 0;
  const running = (async () => {
    for await (const batch of watch.batches()) {
      if (batch[0].revision !== ++last) throw new Error(`revision ${batch[0].revision} follows ${last - 1}`);
      for (const { revision, key, entry } of batch) puts.add([revision, key, entry?.text()].join());
      recorder.count("watch", "ok");
    }
  })().catch((error) => recorder.fail(`the watcher of ${name}: ${error.message}`));
  return async function check() {
    const written = recorder.histories
      .get(name)
      .filter(({ input, output }) => output?.ok && input.ops?.[0].op === "put");
    await until(() => written.every(({ output }) => output.revision <= last), {
      what: "the watcher to catch up",
    }).catch((error) => recorder.fail(error.message));
    watch.close();
    await running;
    for (const {
      input: {
        ops: [{ key, value }],
      },
      output,
    } of written) {
      if (!puts.has([output.revision, key, value].join()))
        recorder.fail(`the watcher of ${name} has missed revision ${output.revision}`);
    }
  };
}
