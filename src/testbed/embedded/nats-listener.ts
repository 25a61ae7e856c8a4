import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { InvalidArgumentError, messageOf } from "../../base/errors.js";
import { loopback } from "../ports.js";
import { CommandReader, ProtocolError, type Command } from "./nats-commands.js";
import { payloadBytesMax, type Network, type NetworkConnection } from "../../embedded/network.js";

const connectionsMax = 1024;
const subscriptionsMax = 256;
/** A reader that falls this far behind is dropped, as on a NATS server with default settings. */
const unsentBytesMax = 64 * 1024 * 1024;
const connectTimeoutMs = 10_000;

/** The server's `INFO`. The client library infers features from `version`, so this names an old one that has few. */
const serverInfo = { server_name: "dpaxos-embedded", version: "2.0.0", proto: 1, max_payload: payloadBytesMax };

export interface Listener {
  close(): Promise<void>;
}

/** Speaks the NATS client protocol at `port`, and so connects other processes to one zone of the in-memory network. */
export async function listen(network: Network, zone: string, port: number): Promise<Listener> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
    new ClientConnection(socket, network.attach({ zone })).serve();
  });
  server.maxConnections = connectionsMax;
  try {
    await once(server.listen(port, loopback), "listening");
  } catch (error) {
    throw new InvalidArgumentError(`cannot listen on ${loopback}:${port}: ${messageOf(error)}; choose another --port`);
  }
  // A connection that cannot be accepted, say for want of a file descriptor, is no reason to end the cluster.
  server.on("error", () => undefined);
  return {
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), "close");
    },
  };
}

/** One connection from another process. */
class ClientConnection {
  readonly #socket: Socket;
  readonly #bus: NetworkConnection;
  readonly #reader = new CommandReader();
  readonly #subscriptions = new Map<string, () => void>();
  #isConnected = false;

  constructor(socket: Socket, bus: NetworkConnection) {
    this.#socket = socket;
    this.#bus = bus;
  }

  serve(): void {
    const socket = this.#socket;
    const deadline = setTimeout(() => {
      if (!this.#isConnected) socket.destroy();
    }, connectTimeoutMs);
    socket.on("error", () => undefined).on("data", (chunk: Buffer) => this.#read(chunk));
    socket.on("close", () => {
      clearTimeout(deadline);
      void this.#bus.close();
    });
    this.#write(`INFO ${JSON.stringify(serverInfo)}\r\n`);
  }

  #read(chunk: Buffer): void {
    try {
      for (const command of this.#reader.read(chunk)) this.#handleCommand(command);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.#socket.write(`-ERR '${error.message}'\r\n`);
      this.#socket.destroy();
    }
  }

  #handleCommand(command: Command): void {
    if (!this.#isConnected && command.type !== "connect") throw new ProtocolError("CONNECT Must Come First");
    switch (command.type) {
      case "connect":
        this.#isConnected = true;
        return;
      case "ping":
        return this.#write("PONG\r\n");
      case "publish":
        return this.#bus.publish(command.subject, command.payload);
      case "subscribe":
        return this.#subscribe(command);
      case "unsubscribe":
        this.#subscriptions.get(command.id)?.();
        this.#subscriptions.delete(command.id);
        return;
      case "pong":
    }
  }

  #subscribe({ subject: pattern, queue, id }: Extract<Command, { type: "subscribe" }>): void {
    if (this.#subscriptions.has(id)) return;
    if (this.#subscriptions.size >= subscriptionsMax) throw new ProtocolError("Maximum Subscriptions Exceeded");
    const forward = (subject: string, payload: Uint8Array): void =>
      this.#write(`MSG ${subject} ${id} ${payload.length}\r\n`, payload, "\r\n");
    this.#subscriptions.set(id, this.#bus.subscribe(pattern, forward, queue));
  }

  #write(...parts: (string | Uint8Array)[]): void {
    const socket = this.#socket;
    if (socket.writableLength > unsentBytesMax) socket.destroy();
    if (!socket.writable) return;
    socket.cork();
    for (const part of parts) socket.write(part, "latin1");
    socket.uncork();
  }
}
