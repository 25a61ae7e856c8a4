import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer, type WebSocket } from "ws";
import { InvalidArgumentError, OverloadedError } from "../../base/errors.js";
import { socketLimits, socketPath } from "../../web/protocol.js";
import { checkOrigin } from "../http/authorization.js";
import { SocketConnection } from "./connection.js";
import type { SocketHost } from "./host.js";

/** The WebSockets of one HTTP port. A browser hides why a handshake failed, so a refusal is sent as a first message. */
export class SocketServer {
  readonly #host: SocketHost;
  readonly #library = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: socketLimits.messageBytes,
  });
  readonly #connections = new Map<WebSocket, SocketConnection>();
  readonly #timer: NodeJS.Timeout;

  constructor(host: SocketHost) {
    this.#host = host;
    this.#timer = setInterval(() => this.#checkAll(), host.limits.lingerMs).unref();
  }

  /** `accepted` is called if the connection becomes one of this server's. A refused one is closed at once. */
  upgrade(request: IncomingMessage, connection: Duplex, head: Buffer, accepted: () => void): void {
    this.#library.handleUpgrade(request, connection, head, (socket) => {
      const served = new SocketConnection(socket, connection, request.headers, this.#host);
      try {
        this.#admit(request);
      } catch (error) {
        served.end(error);
        const timer = setTimeout(() => socket.terminate(), this.#host.limits.lingerMs);
        socket.once("close", () => clearTimeout(timer));
        return;
      }
      this.#connections.set(socket, served);
      socket.once("close", () => this.#connections.delete(socket));
      accepted();
    });
  }

  close(): void {
    clearInterval(this.#timer);
    this.#library.close();
    for (const socket of this.#connections.keys()) socket.terminate();
  }

  #admit({ url, headers }: IncomingMessage): void {
    const { origins, limits } = this.#host;
    if (!origins.has(headers.origin ?? "")) checkOrigin(headers);
    if (url !== socketPath)
      throw new InvalidArgumentError(`${socketPath} takes no query, as proxies log URLs; send the token in the hello`);
    if (this.#connections.size >= limits.socketsMax)
      throw new OverloadedError(`this node has ${limits.socketsMax} WebSockets, which is its limit; use another node`);
  }

  #checkAll(): void {
    const nowMs = performance.now();
    for (const connection of this.#connections.values()) connection.check(nowMs);
  }
}
