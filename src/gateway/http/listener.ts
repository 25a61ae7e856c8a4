/** Creates the server of a node's HTTP port, with or without TLS, and has it listen. */
import { once } from "node:events";
import { createServer, IncomingMessage, type Server } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { Server as NetServer, Socket } from "node:net";
import { InvalidArgumentError, messageOf } from "../../base/errors.js";
import { socketPath } from "../../web/protocol.js";
import type { ReloadingCertificate } from "../certificate.js";
import type { GatewayLimits } from "../limits.js";

export interface Address {
  host: string;
  port: number;
}

/**
 * Node gives the listener of `upgrade` every request that offers any upgrade. Some clients offer HTTP/2 with each
 * request, and those must be served as usual. Node decides by the property `upgrade`, and before version 22 has no
 * option for it.
 */
class Request extends IncomingMessage {
  get upgrade(): boolean {
    if (this.url?.split("?", 1)[0] !== socketPath) return this.method === "CONNECT";
    const { upgrade = "", connection = "" } = this.headers;
    return /^websocket$/i.test(upgrade) && /(^|,)\s*upgrade\s*(,|$)/i.test(connection);
  }

  set upgrade(_offered: boolean) {}
}

/** The server emits `event` with each connection that is ready for HTTP. */
export function createHttpServer(
  limits: GatewayLimits,
  certificate: ReloadingCertificate | undefined,
): { server: Server; event: "connection" | "secureConnection" } {
  const options = {
    IncomingMessage: Request,
    headersTimeout: limits.headersMs,
    requestTimeout: limits.requestMs,
    keepAliveTimeout: limits.keepAliveMs,
    connectionsCheckingInterval: Math.ceil(limits.headersMs / 2),
  };
  if (!certificate) return { server: createServer(options), event: "connection" };
  const server = createSecureServer({ ...options, ...certificate.options, handshakeTimeout: limits.headersMs });
  certificate.onChange((pair) => server.setSecureContext(pair));
  limitHandshakes(server, limits.handshakesMax);
  return { server, event: "secureConnection" };
}

/** Closes the oldest connection whose handshake is unfinished, once there are too many. */
export function limitHandshakes(server: NetServer, handshakesMax: number): void {
  // The secure connection is another object than the one that was accepted, but has the same addresses.
  const unfinished = new Map<string, Socket>();
  const keyOf = (socket: Socket): string => [socket.localAddress, socket.remoteAddress, socket.remotePort].join();
  server.on("connection", (socket: Socket) => {
    const key = keyOf(socket);
    unfinished.get(key)?.destroy();
    unfinished.set(key, socket);
    socket.once("close", () => unfinished.get(key) === socket && unfinished.delete(key));
    for (const [oldestKey, oldest] of unfinished) {
      if (unfinished.size <= handshakesMax) return;
      unfinished.delete(oldestKey);
      oldest.destroy();
    }
  });
  server.on("secureConnection", (socket: Socket) => unfinished.delete(keyOf(socket)));
}

export async function listen(server: NetServer, { host, port }: Address, flag = "--http"): Promise<Address> {
  try {
    // The system's usual backlog would drop connections when thousands of devices come from a node that has died.
    await once(server.listen({ port, host, backlog: 4096 }), "listening");
  } catch (error) {
    const inUse = error instanceof Error && "code" in error && error.code === "EADDRINUSE";
    const cause = inUse ? `the port is in use; choose another with ${flag}` : messageOf(error);
    throw new InvalidArgumentError(`cannot listen on ${host}:${port}: ${cause}`, { cause: error });
  }
  const bound = server.address();
  return typeof bound === "object" && bound ? { host: bound.address, port: bound.port } : { host, port };
}
