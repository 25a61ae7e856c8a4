const offsetsMs = [3000, 90_000, 8 * 3_600_000];

/** Until `signal` aborts: puts one node's wall clock wrong for some seconds, whatever other faults that node has meanwhile. */
export async function runClockSteps({ clocks, config, recorder, random, signal }) {
  const nodes = config.zones.flatMap((zone) => zone.nodes);
  for (;;) {
    await random.pause(5000, 25_000, signal);
    if (signal.aborted) return;
    const node = random.pick(nodes);
    const offsetMs = random.pick([-1, 1]) * random.pick(offsetsMs);
    recorder.fault("step a node's clock", `${node} by ${offsetMs} ms`);
    clocks.set(node, offsetMs);
    await random.pause(500, 10_000, signal);
    clocks.set(node, 0);
  }
}
