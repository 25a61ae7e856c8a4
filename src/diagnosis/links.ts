/** Broken links between nodes that all answer this client, told of whole zones where that is true. */
import type { NodeStatus } from "../sdk/types.js";
import { inZone, isUp, listed, namesOf, problem, zonesOf, type Problem } from "./problem.js";

function isLost(from: NodeStatus, to: NodeStatus): boolean {
  return to.unheard.includes(from.name);
}

function isApart(a: NodeStatus, b: NodeStatus): boolean {
  return a.unreachable.includes(b.name) || b.unreachable.includes(a.name);
}

function allLost(senders: NodeStatus[], receivers: NodeStatus[]): boolean {
  return senders.every((from) => receivers.every((to) => isLost(from, to)));
}

function betweenZones(a: string, b: string, up: NodeStatus[]): Problem | undefined {
  const [inA, inB] = [inZone(up, a), inZone(up, b)];
  const [forth, back] = [allLost(inA, inB), allLost(inB, inA)];
  if (!forth && !back) return undefined;
  const [from, to] = forth ? [a, b] : [b, a];
  const [kind, message] =
    forth && back
      ? (["link-broken", `No message passes between zones ${a} and ${b}.`] as const)
      : (["link-one-way", `Messages from ${from} to ${to} are lost, though they pass the other way.`] as const);
  const stake = "Partitions can neither move between them nor commit across them.";
  return problem(kind, [...inA, ...inB], `${message} ${stake}`, "Check the firewalls and NATS gateways between them.");
}

function betweenNodes(node: NodeStatus, peers: NodeStatus[]): Problem[] {
  const remedy = "Check the links between them, and their connections for peers (--peer-nats).";
  const unreached = peers.filter((peer) => isLost(node, peer) && !isLost(peer, node));
  const unheard = peers.filter((peer) => isLost(peer, node) && !isLost(node, peer));
  const broken = peers.filter((peer) => !unreached.includes(peer) && !unheard.includes(peer));
  const tell = (kind: Problem["kind"], some: NodeStatus[], say: (names: string) => string): Problem[] =>
    some.length === 0 ? [] : [problem(kind, [node, ...some], say(listed(namesOf(some))), remedy)];
  const oneWay = "are lost, though they pass the other way.";
  return [
    ...tell("link-broken", broken, (names) => `${node.name} is out of touch with ${names}.`),
    ...tell("link-one-way", unreached, (names) => `Messages from ${node.name} to ${names} ${oneWay}`),
    ...tell("link-one-way", unheard, (names) => `Messages from ${names} to ${node.name} ${oneWay}`),
  ];
}

export function linkProblems(nodes: NodeStatus[]): Problem[] {
  const all = nodes.filter(isUp);
  const isAlone = (node: NodeStatus): boolean =>
    all.length > 2 && all.every((peer) => peer === node || (isLost(node, peer) && isLost(peer, node)));
  const problems = all.filter(isAlone).map((node) => {
    const message = `${node.name} answers clients, but is cut off from every other node.`;
    return problem("node-cut-off", [node], message, "Check its connection for peers (--peer-nats).");
  });

  const up = all.filter((node) => !isAlone(node));
  const zones = zonesOf(up);
  const ofZones = zones.flatMap((a, index) => zones.slice(index + 1).flatMap((b) => betweenZones(a, b, up) ?? []));
  problems.push(...ofZones);

  const isTold = (a: NodeStatus, b: NodeStatus): boolean =>
    a.zone !== b.zone && ofZones.some((told) => told.nodes.includes(a.name) && told.nodes.includes(b.name));
  const apartFrom = (node: NodeStatus, peers: NodeStatus[]): NodeStatus[] =>
    peers.filter((peer) => isApart(node, peer) && !isTold(node, peer));
  // Each link is told once, at the end that has more of them broken, which is the likelier cause.
  const ranked = up.toSorted((a, b) => apartFrom(b, up).length - apartFrom(a, up).length);
  return [
    ...problems,
    ...ranked.flatMap((node, index) => betweenNodes(node, apartFrom(node, ranked.slice(index + 1)))),
  ];
}
