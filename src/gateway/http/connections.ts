import { maxHeaderSize, STATUS_CODES, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { Bounds } from "../limits.js";
import { guardHeaders, Refusal } from "./reply.js";

type Handler = (request: IncomingMessage, response: ServerResponse) => void;

interface Connection {
  waiting: number;
  current?: ServerResponse;
}

/** What lies below single requests: how many connections there are, the order on each, and input that is not HTTP. */
export class Connections {
  readonly #server: Server;
  readonly #bounds: Bounds;
  readonly #connections = new Map<Duplex, Connection>();
  /** Those whose requests have all been answered, the longest idle first, each with the bytes that it had sent by then. */
  readonly #idle = new Map<Socket, number>();

  constructor(server: Server, bounds: Bounds) {
    this.#server = server;
    this.#bounds = bounds;
    server.on("connection", (socket) => this.#admit(socket));
  }

  serve(handle: Handler): void {
    const take: Handler = (request, response) => this.#takeInTurn(request, response, handle);
    this.#server.on("request", take).on("checkContinue", take);
    this.#server.on("clientError", (error, socket) => this.#refuseUnparsed(error, socket));
  }

  #admit(socket: Socket): void {
    this.#connections.set(socket, { waiting: 0 });
    socket.once("close", () => this.#close(socket));
    for (const [idle, bytesRead] of this.#idle) {
      if (this.#connections.size <= this.#bounds.connectionsMax) return;
      // One that has begun its next request is idle no more.
      if (idle.bytesRead > bytesRead) this.#idle.delete(idle);
      else this.#close(idle);
    }
    if (this.#connections.size > this.#bounds.connectionsMax) this.#close(socket);
  }

  #close(socket: Socket): void {
    this.#connections.delete(socket);
    this.#idle.delete(socket);
    socket.destroy();
  }

  /** Node would run pipelined requests all at once, and so let a write overtake the one before it. */
  #takeInTurn(request: IncomingMessage, response: ServerResponse, handle: Handler): void {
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
    if (connection.waiting++ >= this.#bounds.pipelinedMax) socket.destroy();
    else if (response.socket) begin();
    // Node emits this in the midst of handing the connection over, which must finish first.
    else response.once("socket", () => queueMicrotask(begin));
  }

  #refuseUnparsed(error: Error, socket: Duplex): void {
    const current = this.#connections.get(socket)?.current;
    // A refusal says that nothing was applied, so it must not pass for the answer to a request that is being served.
    const isServing = current?.writableFinished === false && (current.headersSent || current.req.complete);
    if (socket.writable && !isServing) {
      const { status, code, message } = this.#refusalFor(error);
      const body = `${JSON.stringify({ code, message })}\n`;
      const length = Buffer.byteLength(body);
      const headers = { ...guardHeaders, "content-type": "application/json", "content-length": length };
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(
        `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${lines.join("")}connection: close\r\n\r\n${body}`,
      );
    }
    socket.destroy();
  }

  #refusalFor(error: Error): Refusal {
    const { headersMs, requestMs } = this.#bounds;
    switch ("code" in error ? error.code : undefined) {
      case "HPE_HEADER_OVERFLOW":
        return new Refusal(431, "LIMIT_EXCEEDED", `the URL and the headers have over ${maxHeaderSize} bytes`);
      case "ERR_HTTP_REQUEST_TIMEOUT":
        return new Refusal(
          408,
          "LIMIT_EXCEEDED",
          `the request came too slowly; its headers may take ${headersMs} ms, and all of it ${requestMs} ms`,
        );
      case "HPE_INVALID_URL":
        return new Refusal(400, "INVALID_ARGUMENT", "the URL holds a character that must be percent-encoded");
      default:
        return new Refusal(400, "INVALID_ARGUMENT", `this is not well-formed HTTP/1.1 (${error.message})`);
    }
  }
}
