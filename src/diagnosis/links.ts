/** Finds broken links between nodes that all answer this client. A break between whole zones is reported once. */
import type { NodeStatus } from "../sdk/types.js";
import { inZone, isUp, listed, namesOf, problem, zonesOf, type Problem } from "./problem.js";

function losesMessages(from: NodeStatus, to: NodeStatus): boolean {
  return to.unheard.includes(from.name);
}

function isOutOfTouch(a: NodeStatus, b: NodeStatus): boolean {
  return a.unreachable.includes(b.name) || b.unreachable.includes(a.name);
}

function losesAllMessages(senders: NodeStatus[], receivers: NodeStatus[]): boolean {
  return senders.every((from) => receivers.every((to) => losesMessages(from, to)));
}

function betweenZones(a: string, b: string, up: NodeStatus[]): Problem | undefined {
  const [inA, inB] = [inZone(up, a), inZone(up, b)];
  const [forth, back] = [losesAllMessages(inA, inB), losesAllMessages(inB, inA)];
  if (!forth && !back) return undefined;
  const [from, to] = forth ? [a, b] : [b, a];
  const [kind, message] =
    forth && back
      ? (["link-broken", `No message passes between zones ${a} and ${b}.`] as const)
      : (["link-one-way", `Messages from ${from} to ${to} are lost, though they pass the other way.`] as const);
  const consequence = "Partitions can neither move between them nor commit across them.";
  return problem(
    kind,
    [...inA, ...inB],
    `${message} ${consequence}`,
    "Check the firewalls and NATS gateways between them.",
  );
}

function betweenNodes(node: NodeStatus, peers: NodeStatus[]): Problem[] {
  const remedy = "Check the links between them, and their connections for peers (--peer-nats).";
  const unreached = peers.filter((peer) => losesMessages(node, peer) && !losesMessages(peer, node));
  const unheard = peers.filter((peer) => losesMessages(peer, node) && !losesMessages(node, peer));
  const broken = peers.filter((peer) => !unreached.includes(peer) && !unheard.includes(peer));
  const report = (kind: Problem["kind"], affected: NodeStatus[], say: (names: string) => string): Problem[] =>
    affected.length === 0 ? [] : [problem(kind, [node, ...affected], say(listed(namesOf(affected))), remedy)];
  const oneWay = "are lost, though they pass the other way.";
  return [
    ...report("link-broken", broken, (names) => `${node.name} is out of touch with ${names}.`),
    ...report("link-one-way", unreached, (names) => `Messages from ${node.name} to ${names} ${oneWay}`),
    ...report("link-one-way", unheard, (names) => `Messages from ${names} to ${node.name} ${oneWay}`),
  ];
}

export function linkProblems(nodes: NodeStatus[]): Problem[] {
  const all = nodes.filter(isUp);
  const isIsolated = (node: NodeStatus): boolean =>
    all.length > 2 && all.every((peer) => peer === node || (losesMessages(node, peer) && losesMessages(peer, node)));
  const problems = all.filter(isIsolated).map((node) => {
    const message = `${node.name} answers clients, but is cut off from every other node.`;
    return problem("node-cut-off", [node], message, "Check its connection for peers (--peer-nats).");
  });

  const up = all.filter((node) => !isIsolated(node));
  const zones = zonesOf(up);
  const ofZones = zones.flatMap((a, index) => zones.slice(index + 1).flatMap((b) => betweenZones(a, b, up) ?? []));
  problems.push(...ofZones);

  const isReported = (a: NodeStatus, b: NodeStatus): boolean =>
    a.zone !== b.zone && ofZones.some((reported) => reported.nodes.includes(a.name) && reported.nodes.includes(b.name));
  const outOfTouchWith = (node: NodeStatus, peers: NodeStatus[]): NodeStatus[] =>
    peers.filter((peer) => isOutOfTouch(node, peer) && !isReported(node, peer));
  // Each link is reported once, at the end that has more broken links, since that is the likelier cause.
  const ranked = up.toSorted((a, b) => outOfTouchWith(b, up).length - outOfTouchWith(a, up).length);
  return [
    ...problems,
    ...ranked.flatMap((node, index) => betweenNodes(node, outOfTouchWith(node, ranked.slice(index + 1)))),
  ];
}
