/** The least possible times: round trips by the cluster file's table, and as they are measured on the testbed. */
import { connect } from "nats";
import { medianMs } from "./measure.js";

/** Between two nodes, by the table. */
export function tableMs(config, from, to) {
  const zoneOf = (node) => config.zones.find(({ nodes }) => nodes.includes(node)).name;
  return from === to ? 0 : config.rttMs.get(zoneOf(from)).get(zoneOf(to)) + config.localRttMs;
}

/** Until `needed` of `nodes` have answered `from`. */
export function quorumMs(config, from, nodes, needed = Math.floor(nodes.length / 2) + 1) {
  return nodes.map((node) => tableMs(config, from, node)).sort((a, b) => a - b)[needed - 1];
}

export function majorityMs(config, from) {
  return quorumMs(
    config,
    from,
    config.zones.flatMap(({ nodes }) => nodes),
  );
}

/** The median time of an empty message and its answer, between bare NATS connections at two `{ url, name }`. */
export async function measuredRttMs(here, there, count = 60) {
  const [from, to] = await Promise.all([here, there].map(({ url }) => connect({ servers: url })));
  let answered;
  to.subscribe(`bench.ping.${here.name}`, { callback: () => to.publish(`bench.pong.${there.name}`) });
  from.subscribe(`bench.pong.${there.name}`, { callback: () => answered() });
  await Promise.all([from.flush(), to.flush()]);
  const ping = () => new Promise((resolve) => ((answered = resolve), from.publish(`bench.ping.${here.name}`)));
  const rttMs = await medianMs(count, ping);
  await Promise.all([from.close(), to.close()]);
  return rttMs;
}
