/**
 * Terminates TLS on both sides of a link proxy, with the servers' certificate. A proxy must read what it delays or
 * drops.
 */
import { once } from "node:events";
import type { Socket } from "node:net";
import { connect, createSecureContext, TLSSocket, type SecureContext } from "node:tls";
import { loopback } from "../ports.js";

/** The NATS servers' CA, certificate and key, in PEM. */
export interface ProxyKeys {
  ca: string;
  cert: string;
  key: string;
}

export class ProxyTls {
  readonly #context: SecureContext;

  constructor(keys: ProxyKeys) {
    this.#context = createSecureContext(keys);
  }

  /**
   * Starts TLS towards a server, with the servers' certificate. A gateway's proxy must demand the same of its own
   * caller.
   */
  toServer(socket: Socket): Socket {
    return connect({ socket, host: loopback, secureContext: this.#context });
  }

  /** Relays the server's first line, which NATS sends in the clear, and then starts TLS on both sides. */
  async afterGreeting(client: Socket, server: Socket): Promise<[client: Socket, server: Socket]> {
    for (let whole = false; !whole;) {
      await once(server, "readable");
      const chunk = server.read() as Buffer | null;
      if (chunk === null) throw new Error("the server has closed the connection");
      await new Promise((resolve) => client.write(chunk, resolve));
      whole = chunk.includes("\n");
    }
    return [new TLSSocket(client, { isServer: true, secureContext: this.#context }), this.toServer(server)];
  }
}
