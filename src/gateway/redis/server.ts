/** A node's Redis port. */
import { createServer, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createServer as createSecureServer } from "node:tls";
import type { Logger } from "../../base/environment.js";
import { InvalidArgumentError } from "../../base/errors.js";
import type { Node } from "../../node/node.js";
import { Authenticator, isLoopback } from "../authentication.js";
import { ReloadingCertificate, type CertificateFiles } from "../certificate.js";
import { limitHandshakes, listen, type Address } from "../http/listener.js";
import { Quota } from "../limits.js";
import { NodeBackend } from "../node-backend.js";
import type { Tokens } from "../tokens.js";
import { BlockedClients } from "./blocking/blocked-clients.js";
import type { Client } from "./client.js";
import { Connection } from "./connection.js";
import { SharedRequests } from "./execution/shared-requests.js";
import type { RedisHost } from "./host.js";
import { defaultRedisLimits, type RedisLimits } from "./port-limits.js";
import { Channels } from "./pubsub/channels.js";
import { RedisStats } from "./stats.js";

export interface RedisOptions extends Address {
  /** The address that cluster clients are given. Default: the one on which the port listens. */
  advertise?: Address | undefined;
  /** With either one, every client must authenticate. */
  tokens?: Tokens;
  /** Whether the cluster requires credentials. Without tokens, the port then takes only signed ones. */
  isSecured?: boolean;
  /** With these files the port speaks only TLS. */
  tls?: CertificateFiles | undefined;
  limits?: Partial<RedisLimits>;
}

interface ServingNode {
  name: string;
  node: Node;
  logger: Logger;
  /** Why clients should use another node, if they should. */
  problem: () => string | null;
}

export interface RedisServer {
  address: Address;
  certificate: ReloadingCertificate | undefined;
  host: Pick<RedisHost<Client>, "stats" | "clients" | "blocked">;
  /** Takes no more commands, and resolves once those under way have their replies, or after `drainMs`. */
  drain(): Promise<void>;
  close(): void;
}

const checkEveryMs = 500;
const drainEveryMs = 10;
/** The system probes a silent connection after this long, so a client that has vanished does not stay blocked. */
const keepAliveMs = 30_000;

function createListener(limits: RedisLimits, certificate: ReloadingCertificate | undefined): Server {
  const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: keepAliveMs };
  if (!certificate) return createServer(options);
  const server = createSecureServer({ ...options, ...certificate.options, handshakeTimeout: limits.handshakeMs });
  certificate.onChange((pair) => server.setSecureContext(pair));
  server.on("tlsClientError", (_error, socket) => socket.destroy());
  limitHandshakes(server, limits.handshakesMax);
  return server;
}

function checkAddress({ host }: Address, { advertise }: RedisOptions, hasCredentials: boolean): void {
  if (!hasCredentials && !isLoopback(host)) {
    throw new InvalidArgumentError(
      `--redis ${host} is beyond loopback, and the node has no token; give --client-token-file or --operator-token-file`,
    );
  }
  if (!advertise && ["0.0.0.0", "::"].includes(host)) {
    throw new InvalidArgumentError(
      `--redis ${host} names no address for cluster clients to connect to; add --redis-advertise HOST:PORT`,
    );
  }
}

/** Admits a connection, if need be in place of one that has not authenticated. */
function accept(socket: Socket, host: RedisHost<Client>, connections: Set<Connection>): void {
  const isFull = connections.size >= host.limits.connectionsMax;
  const displaced = isFull ? [...connections].find(({ client }) => !client.principal) : undefined;
  if (displaced) {
    connections.delete(displaced);
    displaced.drop("no_room");
  } else if (isFull) {
    host.stats.countDrop("no_room");
    socket.on("error", () => socket.destroy()).end("-ERR max number of clients reached\r\n", () => socket.destroy());
    return;
  }
  const connection = new Connection(++host.stats.connections, socket, host);
  connections.add(connection);
  host.clients.set(connection.client.id, connection.client);
  socket.once("close", () => connections.delete(connection));
}

export async function serveRedis(
  options: RedisOptions,
  { name, node, logger, problem }: ServingNode,
): Promise<RedisServer> {
  const { tokens = {}, isSecured = false } = options;
  const limits = { ...defaultRedisLimits, ...options.limits };
  const hasCredentials = isSecured || (tokens.client ?? tokens.operator) !== undefined;
  const certificate = options.tls && new ReloadingCertificate(options.tls, logger);
  const server = createListener(limits, certificate);
  let address: Address;
  try {
    address = await listen(server, options, "--redis");
    checkAddress(address, options, hasCredentials);
  } catch (error) {
    server.close();
    certificate?.close();
    throw error;
  }
  const member = (): Node["member"] => node.member;
  const host: RedisHost<Client> = {
    name,
    logger,
    limits,
    quotas: { input: new Quota(limits.inputBytesMax), output: new Quota(limits.outputBytesMax) },
    advertised: options.advertise ?? address,
    hasTls: certificate !== undefined,
    isOpen: !hasCredentials,
    authenticator: new Authenticator({ host: options.host, boundTo: address.host, tokens, isSecured }),
    backend: new NodeBackend(node),
    clients: new Map(),
    channels: new Channels(limits, member),
    blocked: new BlockedClients(limits, member),
    sharedRequests: new SharedRequests((action) => node.afterInput(action)),
    stats: new RedisStats(),
    member,
    problem,
  };
  node.redisPort = {
    get state() {
      return {
        ...host.advertised,
        isServing: server.listening && problem() === null,
        hasSubscribers: host.channels.wantsMessages,
      };
    },
    deliver: (message) => host.channels.deliver(message),
    handleBlocked: (from, keys) => host.blocked.peers.handleNotice(from, keys),
  };
  const connections = new Set<Connection>();
  server.on(certificate ? "secureConnection" : "connection", (socket: Socket) => accept(socket, host, connections));
  server.on("error", (error) => logger.error({ err: error }, "a connection for Redis was not accepted"));
  const timer = setInterval(() => {
    const nowMs = performance.now();
    for (const connection of connections) connection.checkDeadlines(nowMs);
  }, checkEveryMs).unref();
  logger.info({ ...address, asksForTokens: hasCredentials }, "serving Redis clients");

  const drain = async (): Promise<void> => {
    server.close();
    const endMs = performance.now() + limits.drainMs;
    // A command that is under way may still block, so each connection is told again.
    while (connections.size > 0 && performance.now() < endMs && problem() === null) {
      for (const connection of connections) connection.drain();
      await sleep(drainEveryMs);
    }
    for (const connection of connections) connection.drop();
  };
  const close = (): void => {
    clearInterval(timer);
    server.close();
    certificate?.close();
    for (const connection of connections) connection.drop();
    host.backend.close();
  };
  return { address, certificate, host, drain, close };
}
