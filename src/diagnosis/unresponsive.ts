/**
 * Finds nodes and zones that do not answer this client. What other nodes hear from them tells a crash from a broken
 * link.
 */
import type { NodeStatus } from "../sdk/types.js";
import { inZone, isUp, listed, problem, zonesOf, type Problem } from "./problem.js";

const consequence = "Partitions that live there with zoneFailures: 0 cannot be reached from here.";

function unresponsiveNodeProblem(node: NodeStatus, up: NodeStatus[]): Problem {
  const { name } = node;
  if (up.length === 0 || up.some(({ unreachable }) => unreachable.includes(name))) {
    const remedy = "Start it with the data directory that it had. If it runs, check its log and its link to NATS.";
    return problem("node-down", [node], `${name} is down.`, remedy);
  }
  return problem(
    "node-down",
    [node],
    `${name} does not answer this client, though its peers still hear it.`,
    "Ask again, as it may just have stopped. If this lasts, check its load and its connection for clients (--nats).",
  );
}

function unresponsiveZoneProblem(zone: string, members: NodeStatus[], up: NodeStatus[]): Problem {
  const inTouch = zonesOf(up.filter(({ unreachable }) => members.some(({ name }) => !unreachable.includes(name))));
  const outOfTouch = up.filter((node) => !inTouch.includes(node.zone));
  const unanswered = zonesOf(outOfTouch.filter(({ unheard }) => members.some(({ name }) => !unheard.includes(name))));
  if (unanswered.length > 0) {
    return problem(
      "link-one-way",
      members,
      `Messages from ${listed(unanswered)} to ${zone} are lost, though they pass the other way. ${consequence}`,
      `Check the firewall and the NATS gateway on the way into ${zone}.`,
    );
  }
  if (inTouch.length > 0 && outOfTouch.length > 0) {
    return problem(
      "link-broken",
      members,
      `Zone ${zone} is in touch with ${listed(inTouch)}, but is not heard in ${listed(zonesOf(outOfTouch))}. ${consequence}`,
      `Check the NATS gateways between them. "dpaxos status" in ${zone} tells whether the other way works.`,
    );
  }
  return problem(
    "zone-silent",
    members,
    `No node of zone ${zone} answers: it is down or cut off. ${consequence}`,
    `Run "dpaxos status" in ${zone}. If its nodes answer there, check its NATS gateway; if not, its NATS servers and nodes.`,
  );
}

export function unresponsiveProblems(nodes: NodeStatus[]): Problem[] {
  const up = nodes.filter(isUp);
  const down = nodes.filter(({ state }) => state === "down");
  const zones = zonesOf(nodes);
  const silent = zones.filter((zone) => inZone(down, zone).length === inZone(nodes, zone).length);
  const ofNodes = down.filter(({ zone }) => !silent.includes(zone)).map((node) => unresponsiveNodeProblem(node, up));
  const ofZones = silent.map((zone) => unresponsiveZoneProblem(zone, inZone(nodes, zone), up));
  const [here, ...others] = zones.filter((zone) => !silent.includes(zone));
  const isIsolated = others.length === 0 && silent.length > 1 && ofZones.every(({ kind }) => kind === "zone-silent");
  if (here === undefined || !isIsolated) return [...ofZones, ...ofNodes];
  const cutOff = problem(
    "zone-cut-off",
    inZone(nodes, here),
    `Zone ${here} hears no other zone: it is cut off, or ${listed(silent)} are down. ` +
      "It serves only the partitions that live in it with zoneFailures: 0.",
    `Check the NATS gateway of ${here} and its network.`,
  );
  return [cutOff, ...ofNodes];
}
