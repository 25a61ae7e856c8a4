import { startRefusedClone } from "./clones.js";

/** Each kind of fault, as the testbed's call and its arguments, given a node, another node, a NATS server, two zones and a rate. */
const faults = {
  "kill a node": ({ node }) => [["kill", node]],
  "stop a node": ({ node }) => [["kill", node, "SIGTERM"]],
  "kill a machine": ({ node, zone: { machines } }) =>
    [...(machines ?? [])].filter(([, machine]) => machine === machines.get(node)).map(([each]) => ["kill", each]),
  "kill a zone": ({ zone }) => zone.nodes.map((node) => ["kill", node]),
  "kill every node": ({ nodes }) => nodes.map((node) => ["kill", node]),
  "kill a NATS server": ({ server }) => [["kill", server]],
  "pause a node": ({ node }) => [["pause", node]],
  "pause a zone": ({ zone }) => zone.nodes.map((node) => ["pause", node]),
  "pause a NATS server": ({ server }) => [["pause", server]],
  "isolate a node": ({ node }) => [["isolate", node]],
  "isolate a zone": ({ zone, otherZone }) => (otherZone ? [["isolate", zone.name]] : []),
  "cut two nodes": ({ node, neighbour }) => (neighbour ? [["cut", node, neighbour]] : []),
  "cut two zones": ({ zone, otherZone }) => (otherZone ? [["cut", zone.name, otherZone.name]] : []),
  "cut two zones one way": ({ zone, otherZone }) =>
    otherZone ? [["cut", zone.name, otherZone.name, { oneWay: true }]] : [],
  "throttle two zones": ({ zone, otherZone, mbit }) =>
    otherZone ? [["throttle", zone.name, otherZone.name, mbit]] : [],
  "mute a node": ({ node, config }) => config.zones.map(({ name }) => ["cut", node, name, { oneWay: true }]),
  "deafen a node": ({ node, config }) => config.zones.map(({ name }) => ["cut", name, node, { oneWay: true }]),
};

/** Until `signal` aborts: brings on up to three faults, holds them for some seconds, undoes them all, and rests.
 * In between it empties the disks in `wipes`, each `{ node, done }`. */
export async function runNemesis({ testbed, leaders, wipes, recorder, random, signal }) {
  const kinds = random.shuffledCycle(Object.keys(faults));
  for (;;) {
    await random.pause(1000, 4000, signal);
    const clones = wipes.length === 0 && !signal.aborted && random.below(4) === 0;
    const stopClone = clones ? await startRefusedClone({ testbed, recorder, random }) : undefined;
    for (let left = random.pick([1, 1, 2, 2, 3]); left > 0 && !signal.aborted; left--) {
      const kind = kinds.next().value;
      const steps = faults[kind](drawTargets(testbed, leaders, random)).filter(
        ([action, target]) => !["kill", "pause"].includes(action) || statesOf(testbed).get(target) !== "stopped",
      );
      if (steps.length === 0) continue;
      recorder.fault(kind, steps.map((step) => step.filter((word) => typeof word !== "object").join(" ")).join(", "));
      await Promise.all(steps.map(([action, ...args]) => testbed[action](...args)));
      await random.pause(0, 1000, signal);
    }
    await random.pause(500, 5000, signal);
    await stopClone?.();
    const wiped = wipes.splice(0);
    for (const { node } of wiped) {
      recorder.fault("wipe a node", node);
      await testbed.wipe(node);
    }
    await undoFaults(testbed);
    for (const { done } of wiped) done();
    recorder.note("healed", "");
    if (signal.aborted) return;
  }
}

/** Half of the faults aim at a node that lately led a partition. */
function drawTargets(testbed, leaders, random) {
  const { config } = testbed;
  const nodes = config.zones.flatMap((zone) => zone.nodes);
  const [anyNode, leader] = [random.pick(nodes), random.pick([...leaders.values()])];
  const node = random.pick([anyNode, leader ?? anyNode]);
  const zone = config.zones.find((each) => each.nodes.includes(node));
  const neighbour = random.pick(zone.nodes.filter((each) => each !== node));
  const otherZone = random.pick(config.zones.filter((each) => each !== zone));
  const server = random.pick(testbed.manifest().zones[zone.name].servers).name;
  return { config, nodes, node, server, zone, neighbour, otherZone, mbit: random.pick([0.5, 2, 5, 20]) };
}

function statesOf(testbed) {
  const { zones, nodes } = testbed.manifest();
  return new Map([
    ...Object.values(zones).flatMap(({ servers }) => servers.map(({ name, state }) => [name, state])),
    ...Object.entries(nodes).map(([node, { state }]) => [node, state]),
  ]);
}

async function undoFaults(testbed) {
  const targetsIn = (wanted) => [...statesOf(testbed)].flatMap(([target, state]) => (state === wanted ? [target] : []));
  await testbed.heal();
  for (const target of targetsIn("paused")) testbed.resume(target);
  await Promise.all(targetsIn("stopped").map((target) => testbed.start(target)));
}
