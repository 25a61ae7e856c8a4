import { declareLost, recreateLostPartitions, saveLostPartitions } from "#dist/admin/abandon.js";
import { DPaxosError } from "#dist/base/errors.js";
import { sleep, wait } from "#dist/base/task.js";
import { checkSaved, inMemory, savedState } from "./backups.js";
import { stateOf } from "./safety.js";
import { Stall, Violation } from "./violation.js";

/** Keeps writing to the partition `p`, and adds the revision of each acknowledged write to `revisions`. */
function* keepWriting(client, history, revisions) {
  for (let index = 0; ; index++) {
    const input = { type: "txn", checks: [], ops: [{ op: "put", key: "late", value: `w${index}` }] };
    const { revision } = yield* wait((done) => history.call(client, "p", input, { timeoutMs: 1000 }, done));
    if (revision) revisions.push(revision);
    yield* sleep(client.process, 100);
  }
}

/**
 * Ends the faults by losing a zone, with whatever moves and elections are half done, and then abandons that zone. The
 * partitions that are not given up must have lost nothing, which the check of their histories shows.
 */
export function abandonZone(world, nemesis, history, signUps) {
  const { random } = world;
  const directoryZones = new Set(world.membership.directory.electorate.groups.map(([node]) => node[0]));
  const zones = world.config.zones.map(({ name }) => name);
  const zone = random.pick(directoryZones.size > 1 ? zones : zones.filter((name) => !directoryZones.has(name)));
  const lost = world.machines.filter((machine) => machine.zone === zone);
  nemesis.stop();
  for (const machine of [...world.machines]) nemesis.heal(machine);
  const operator = world.addClient(zones.find((name) => name !== zone));
  const reconnect = world.isolate(world.namesIn(zone));
  const isOnlyCutOff = random.happens(0.5);
  for (const machine of lost) {
    if (isOnlyCutOff) world.dismiss(machine);
    else machine.powerOff();
  }
  world.until(() => history.open === 0 && operator.isReady, "the calls to end");
  const withRetries = (start) => {
    for (let tries = 0; ; tries++) {
      const result = operator.perform(start());
      if (!(result instanceof DPaxosError)) return result;
      if (tries === 3) throw new Stall(`${zone} cannot be abandoned: ${result.message}`);
    }
  };
  signUps?.forgetLost(lost);
  const loss = withRetries(() => declareLost(operator.wire, { zone }, false, 5000));
  const writes = [];
  const stopWriting = operator.launch(keepWriting(operator, history, writes));
  const salvaged = withRetries(() =>
    inMemory("salvage", (writer) => saveLostPartitions(operator.wire, loss, new Map(), writer)),
  );
  world.run(300);
  stopWriting();
  world.until(() => history.open === 0, "the last write to end");
  for (const saved of salvaged.partitions()) {
    if (saved.name === "p" && writes.some((revision) => revision > saved.revision))
      throw new Violation("a write is acknowledged that the salvage lacks");
    if (saved.source !== null) checkSaved(world, saved);
    const facts = world.safety.factsById.get(saved.id);
    if (facts) facts.isDeleted = true;
    history.unchecked.add(saved.name);
  }
  if (random.happens(0.5)) {
    const kill = operator.launch(recreateLostPartitions(operator.wire, salvaged, 5000, () => undefined));
    world.run(random.between(0, 500));
    kill();
  }
  const fates = new Map();
  withRetries(() => recreateLostPartitions(operator.wire, salvaged, 5000, (fate) => fates.set(fate.partition, fate)));
  for (const saved of salvaged.partitions()) {
    const { entries, message } = history.wait(operator, saved.name, { type: "list" });
    if (!entries) throw new Stall(`${saved.name} does not serve after ${zone} is abandoned: ${message}`);
    const wanted = fates.get(saved.name).problem ? "" : savedState(saved);
    if (stateOf(entries) !== wanted)
      throw new Violation(`${saved.name} has come back as "${stateOf(entries)}", not "${wanted}"`);
    world.count(saved.source === null ? "partition_given_up" : "partition_brought_back");
  }
  reconnect();
  if (isOnlyCutOff)
    world.until(
      () => lost.every(({ isOff, adapter }) => isOff || adapter.state === "removed"),
      "the lost nodes to stop serving",
    );
}
