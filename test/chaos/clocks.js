const offsetsMs = [3000, 90_000, 8 * 3_600_000];

/** Until `signal` aborts: puts one node's wall clock wrong for some seconds, whatever else befalls that node meanwhile. */
export async function runClockSteps({ clocks, config, journal, chance, signal }) {
  const nodes = config.zones.flatMap((zone) => zone.nodes);
  for (;;) {
    await chance.pause(5000, 25_000, signal);
    if (signal.aborted) return;
    const node = chance.pick(nodes);
    const offsetMs = chance.pick([-1, 1]) * chance.pick(offsetsMs);
    journal.fault("step a node's clock", `${node} by ${offsetMs} ms`);
    clocks.set(node, offsetMs);
    await chance.pause(500, 10_000, signal);
    clocks.set(node, 0);
  }
}
