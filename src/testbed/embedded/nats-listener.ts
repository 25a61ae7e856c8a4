import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { InvalidArgumentError, messageOf } from "../../base/errors.js";
import { loopback } from "../ports.js";
import { CommandReader, ProtocolError, type Command } from "./nats-commands.js";
import { payloadBytesMax, type Network, type Port } from "../../embedded/network.js";

const connectionsMax = 1024;
const subscriptionsMax = 256;
/** A reader that falls this far behind is dropped, as on a NATS server with default settings. */
const unsentBytesMax = 64 * 1024 * 1024;
const connectMsMax = 10_000;

/** The client library reads from `version` what a server can do, so this names one with none of the later features. */
const info = { server_name: "dpaxos-embedded", version: "2.0.0", proto: 1, max_payload: payloadBytesMax };

export interface Listener {
  close(): Promise<void>;
}

/** Lets other processes on this machine into one zone of the network, as if that zone had a NATS server at `port`. */
export async function listen(network: Network, zone: string, port: number): Promise<Listener> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
    new Guest(socket, network.attach({ zone })).serve();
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
class Guest {
  readonly #socket: Socket;
  readonly #port: Port;
  readonly #reader = new CommandReader();
  readonly #subscriptions = new Map<string, () => void>();
  #isConnected = false;

  constructor(socket: Socket, port: Port) {
    this.#socket = socket;
    this.#port = port;
  }

  serve(): void {
    const socket = this.#socket;
    const deadline = setTimeout(() => {
      if (!this.#isConnected) socket.destroy();
    }, connectMsMax);
    socket.on("error", () => undefined).on("data", (chunk: Buffer) => this.#read(chunk));
    socket.on("close", () => {
      clearTimeout(deadline);
      void this.#port.close();
    });
    this.#write(`INFO ${JSON.stringify(info)}\r\n`);
  }

  #read(chunk: Buffer): void {
    try {
      for (const command of this.#reader.read(chunk)) this.#obey(command);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.#socket.write(`-ERR '${error.message}'\r\n`);
      this.#socket.destroy();
    }
  }

  #obey(command: Command): void {
    if (!this.#isConnected && command.type !== "connect") throw new ProtocolError("CONNECT Must Come First");
    switch (command.type) {
      case "connect":
        this.#isConnected = true;
        return;
      case "ping":
        return this.#write("PONG\r\n");
      case "publish":
        return this.#port.publish(command.subject, command.payload);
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
    this.#subscriptions.set(id, this.#port.subscribe(pattern, forward, queue));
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
