/**
 * The thread that runs the link proxies. It is a thread of its own so that nothing else in the process, such as a
 * test's clients, can make a message late. `Links` starts it and is its only caller.
 */
import { once } from "node:events";
import { type Server, type Socket, connect, createServer } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { parentPort, workerData } from "node:worker_threads";
import { senderOf } from "../../wire/subjects.js";
import type { Cuts } from "../../embedded/cut-table.js";
import { DelayLine, Pacer } from "./delay-line.js";
import { FrameFilter } from "./frame-filter.js";
import { linkName, type LinkState, type ProxySetup } from "./links.js";
import { type NodePorts, loopback } from "../ports.js";
import { ProxyTls } from "./proxy-tls.js";
import { Throttle } from "./throttle.js";

const { ports, keys, rttMs, localRttMs } = workerData as ProxySetup;
const tls = keys && new ProxyTls(keys);
const pacer = new Pacer();
/** When each node last sent anything on its peer connection. */
const sentAt = new Map<string, number>();
let cuts: Cuts = { zones: new Map(), nodes: new Map() };
const zones = [...new Set(ports.servers.map(({ zone }) => zone))];
const throttles = new Map(zones.flatMap((from) => zones.map((to) => [linkName(from, to), new Throttle()] as const)));

/**
 * Stands before one server's gateway, for all other zones. Gateways tell each other their addresses, and would go round
 * a proxy that stood for one pair; this one is the address that they tell. Messages flow only from the side that
 * dialled, which names its zone in its first line.
 */
function proxyGateway(zone: string, remote: Socket, server: Socket): void {
  let from = "";
  const filter = new FrameFilter(() => !cuts.zones.get(zone)?.has(from));
  const delayMs = (): number => (rttMs.get(from)?.get(zone) ?? 0) / 2;
  const throttle = (a: string, b: string): Throttle | undefined => throttles.get(linkName(a, b));
  const sift = (chunk: Buffer): Buffer => {
    const lines = filter.push(chunk);
    from ||= /"gateway":"([^"]+)"/.exec(lines.toString("latin1"))?.[1] ?? "";
    return lines;
  };
  carry(
    server,
    remote,
    delayMs,
    (chunk) => chunk,
    () => throttle(zone, from),
  );
  carry(remote, server, delayMs, sift, () => throttle(from, zone));
}

/**
 * Stands on one node's peer connection. Each message between nodes passes just one such proxy on its way in. Within a
 * zone its delay counts from when it left the sender's proxy, as the way through the server is part of the link.
 */
function proxyPeer(node: NodePorts, client: Socket, server: Socket): void {
  const neighbours = new Set(ports.nodes.filter(({ zone }) => zone === node.zone).map(({ name }) => name));
  let latestSentAt: number | undefined;
  const filter = new FrameFilter((subject) => {
    const sender = senderOf(subject);
    // The sender's latest bytes left no earlier than this message, so nothing is delivered early.
    const at = neighbours.has(sender) ? (sentAt.get(sender) ?? Infinity) : Infinity;
    latestSentAt = Math.max(latestSentAt ?? at, at);
    return !cuts.nodes.get(node.name)?.has(sender);
  });
  const leftMs = (): number => localRttMs / 2 - Math.max(0, performance.now() - (latestSentAt ?? Infinity));
  const noteSend = (chunk: Buffer): Buffer => {
    sentAt.set(node.name, performance.now());
    return chunk;
  };
  carry(client, server, () => 0, noteSend);
  carry(server, client, leftMs, (chunk) => {
    latestSentAt = undefined;
    return filter.push(chunk);
  });
}

function carry(
  source: Socket,
  sink: Socket,
  delayMs: () => number,
  sift: (chunk: Buffer) => Buffer,
  throttleOf?: () => Throttle | undefined,
): void {
  const line = new DelayLine(source, sink, pacer);
  const pass = (bytes: Buffer | null): void => {
    line.reserve(-(bytes?.length ?? 0));
    line.push(bytes, delayMs());
  };
  const send = (bytes: Buffer | null): void => {
    const throttle = throttleOf?.();
    if (!throttle) return line.push(bytes, delayMs());
    line.reserve(bytes?.length ?? 0);
    throttle.push(bytes, pass);
  };
  source.on("data", (chunk: Buffer) => {
    try {
      send(sift(chunk));
    } catch {
      // Whatever has dialled this port does not speak NATS.
      source.destroy();
    }
  });
  // A close follows every error, and reaches the other side after all that was sent before it.
  source.on("error", () => undefined);
  source.on("close", () => send(null));
}

async function listen(port: number, server: Server): Promise<void> {
  await once(server.listen(port, loopback), "listening");
}

function dial(port: number): Socket {
  return connect({ host: loopback, port, noDelay: true }).on("error", () => undefined);
}

function acceptPeer(node: NodePorts, client: Socket, server: Socket): void {
  if (!tls) {
    proxyPeer(node, client, server);
    return;
  }
  // Until the server has greeted, nothing else ties the fate of one socket to the other's.
  const drop = (): void => [client, server].forEach((socket) => socket.destroy());
  client.on("error", drop);
  tls.afterGreeting(client, server).then((sockets) => proxyPeer(node, ...sockets), drop);
}

const gateways: { name: string; port: number; server: Server; isOpen: boolean }[] = [];
for (const { name, zone, gateway, gatewayProxy } of ports.servers) {
  const accept = (remote: Socket): void =>
    proxyGateway(zone, remote, tls ? tls.toServer(dial(gateway)) : dial(gateway));
  const options = { noDelay: true, ...keys, requestCert: true, rejectUnauthorized: true };
  const server = keys ? createTlsServer(options, accept) : createServer({ noDelay: true }, accept);
  await listen(gatewayProxy, server);
  gateways.push({ name, port: gatewayProxy, server, isOpen: true });
}
for (const node of ports.nodes) {
  for (const { server, peerProxy } of node.links) {
    await listen(
      peerProxy,
      createServer({ noDelay: true }, (client) => acceptPeer(node, client, dial(server.client))),
    );
  }
}
parentPort?.on("message", (next: LinkState) => {
  cuts = next.cuts;
  for (const [link, throttle] of throttles) throttle.setRate(next.mbit.get(link) ?? Infinity);
  // A gateway that is refused tries the zone's next server at once. One that is accepted and dropped waits a second.
  for (const gateway of gateways) {
    if (gateway.isOpen !== next.stopped.has(gateway.name)) continue;
    gateway.isOpen = !gateway.isOpen;
    if (gateway.isOpen) gateway.server.listen(gateway.port, loopback);
    else gateway.server.close();
  }
  parentPort?.postMessage(new Map([...throttles].map(([link, { bytesCarried }]) => [link, bytesCarried])));
});
parentPort?.postMessage("listening");
