import { maxHeaderSize, STATUS_CODES, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { GatewayLimits } from "../limits.js";
import { securityHeaders, HttpError } from "./reply.js";

type Handler = (request: IncomingMessage, response: ServerResponse) => void;

interface Connection {
  waiting: number;
  current?: ServerResponse;
}

/** Limits the number of connections, runs the requests on each in order, and answers input that is not valid HTTP. */
export class Connections {
  readonly #server: Server;
  readonly #limits: GatewayLimits;
  readonly #connections = new Map<Duplex, Connection>();
  /**
   * The idle connections, the longest idle first. Each maps to the bytes that had been read from it when it became
   * idle.
   */
  readonly #idle = new Map<Socket, number>();

  /** The server emits `event` with each connection that is ready for HTTP. */
  constructor(server: Server, event: "connection" | "secureConnection", limits: GatewayLimits) {
    this.#server = server;
    this.#limits = limits;
    server.on(event, (socket: Socket) => this.#admit(socket));
  }

  serve(handle: Handler): void {
    const onRequest: Handler = (request, response) => this.#handleInOrder(request, response, handle);
    this.#server.on("request", onRequest).on("checkContinue", onRequest);
    this.#server.on("clientError", (error, socket) => this.#rejectMalformed(error, socket));
  }

  /** Whether a request on this connection is still unanswered. */
  isBusy(socket: Socket): boolean {
    const connection = this.#connections.get(socket);
    return !connection || connection.waiting > 0 || connection.current?.writableFinished === false;
  }

  /** Stops counting a connection that no longer speaks HTTP. */
  forget(socket: Socket): void {
    this.#connections.delete(socket);
    this.#idle.delete(socket);
  }

  #admit(socket: Socket): void {
    this.#connections.set(socket, { waiting: 0 });
    socket.once("close", () => this.#close(socket));
    for (const [idle, bytesRead] of this.#idle) {
      if (this.#connections.size <= this.#limits.connectionsMax) return;
      // A connection that has begun its next request is no longer idle.
      if (idle.bytesRead > bytesRead) this.#idle.delete(idle);
      else this.#close(idle);
    }
    if (this.#connections.size > this.#limits.connectionsMax) this.#close(socket);
  }

  #close(socket: Socket): void {
    this.forget(socket);
    socket.destroy();
  }

  /**
   * Handles a request once the ones before it are answered. Node would run pipelined requests at once, and a write
   * could overtake an earlier one.
   */
  #handleInOrder(request: IncomingMessage, response: ServerResponse, handle: Handler): void {
    const { socket } = request;
    const connection = this.#connections.get(socket);
    if (!connection) return;
    this.#idle.delete(socket);
    response.once("finish", () => {
      const isLast = connection.current === response && connection.waiting === 0;
      if (isLast && !socket.destroyed) this.#idle.set(socket, socket.bytesRead);
    });
    const begin = (): void => {
      connection.waiting--;
      connection.current = response;
      if (!socket.destroyed) handle(request, response);
    };
    if (connection.waiting++ >= this.#limits.pipelinedMax) socket.destroy();
    else if (response.socket) begin();
    // Node emits `socket` while it is still assigning the connection to the response, which must finish first.
    else response.once("socket", () => queueMicrotask(begin));
  }

  #rejectMalformed(error: Error, socket: Duplex): void {
    const connection = this.#connections.get(socket);
    const current = connection?.current;
    // This error means that nothing was applied, so it must not be taken for the response to a request that is being
    // served.
    const isServing = current?.writableFinished === false && (current.headersSent || current.req.complete);
    // A connection whose TLS handshake has failed is not among them.
    if (connection && socket.writable && !isServing) {
      const { status, code, message } = this.#httpErrorFor(error);
      const body = `${JSON.stringify({ code, message })}\n`;
      const length = Buffer.byteLength(body);
      const headers = { ...securityHeaders, "content-type": "application/json", "content-length": length };
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(
        `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${lines.join("")}connection: close\r\n\r\n${body}`,
      );
    }
    socket.destroy();
  }

  #httpErrorFor(error: Error): HttpError {
    const { headersMs, requestMs } = this.#limits;
    switch ("code" in error ? error.code : undefined) {
      case "HPE_HEADER_OVERFLOW":
        return new HttpError(431, "LIMIT_EXCEEDED", `the URL and the headers have over ${maxHeaderSize} bytes`);
      case "ERR_HTTP_REQUEST_TIMEOUT":
        return new HttpError(
          408,
          "LIMIT_EXCEEDED",
          `the request came too slowly; its headers may take ${headersMs} ms, and all of it ${requestMs} ms`,
        );
      case "HPE_INVALID_URL":
        return new HttpError(400, "INVALID_ARGUMENT", "the URL holds a character that must be percent-encoded");
      default:
        return new HttpError(400, "INVALID_ARGUMENT", `this is not well-formed HTTP/1.1 (${error.message})`);
    }
  }
}
