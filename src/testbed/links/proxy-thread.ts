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
const lastSentAtMs = new Map<string, number>();
let cuts: Cuts = { zones: new Map(), nodes: new Map() };
const zones = [...new Set(ports.servers.map(({ zone }) => zone))];
const throttles = new Map(zones.flatMap((from) => zones.map((to) => [linkName(from, to), new Throttle()] as const)));

/**
 * Proxies a connection to one server's gateway. All other zones use the same proxy port: gateways advertise their
 * addresses to each other, and would bypass a proxy that served only one pair of zones. Messages flow only from the
 * side that dialled, which names its zone in its first line.
 */
function proxyGateway(zone: string, remote: Socket, server: Socket): void {
  let from = "";
  const filter = new FrameFilter(() => !cuts.zones.get(zone)?.has(from));
  const delayMs = (): number => (rttMs.get(from)?.get(zone) ?? 0) / 2;
  const throttle = (a: string, b: string): Throttle | undefined => throttles.get(linkName(a, b));
  const transform = (chunk: Buffer): Buffer => {
    const lines = filter.push(chunk);
    from ||= /"gateway":"([^"]+)"/.exec(lines.toString("latin1"))?.[1] ?? "";
    return lines;
  };
  forward(
    server,
    remote,
    delayMs,
    (chunk) => chunk,
    () => throttle(zone, from),
  );
  forward(remote, server, delayMs, transform, () => throttle(from, zone));
}

/**
 * Proxies one node's connection for peers. Each message between nodes is delayed and filtered once, at the receiver's
 * proxy. Within a zone the delay counts from when the message passed the sender's proxy, as the time in the server is
 * part of the link.
 */
function proxyPeer(node: NodePorts, client: Socket, server: Socket): void {
  const neighbours = new Set(ports.nodes.filter(({ zone }) => zone === node.zone).map(({ name }) => name));
  let chunkSentAtMs: number | undefined;
  const filter = new FrameFilter((subject) => {
    const sender = senderOf(subject);
    // The sender's latest bytes left no earlier than this message, so nothing is delivered early.
    const at = neighbours.has(sender) ? (lastSentAtMs.get(sender) ?? Infinity) : Infinity;
    chunkSentAtMs = Math.max(chunkSentAtMs ?? at, at);
    return !cuts.nodes.get(node.name)?.has(sender);
  });
  const remainingDelayMs = (): number => localRttMs / 2 - Math.max(0, performance.now() - (chunkSentAtMs ?? Infinity));
  const recordSend = (chunk: Buffer): Buffer => {
    lastSentAtMs.set(node.name, performance.now());
    return chunk;
  };
  forward(client, server, () => 0, recordSend);
  forward(server, client, remainingDelayMs, (chunk) => {
    chunkSentAtMs = undefined;
    return filter.push(chunk);
  });
}

function forward(
  source: Socket,
  sink: Socket,
  delayMs: () => number,
  transform: (chunk: Buffer) => Buffer,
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
      send(transform(chunk));
    } catch {
      // The other side does not speak NATS.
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
  // Until the server has sent its first line, nothing else closes one socket when the other fails.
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
