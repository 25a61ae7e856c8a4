/** A proxy must read what it delays and drops, so on a secure testbed it ends TLS on both sides, as one of the servers. */
import { once } from "node:events";
import type { Socket } from "node:net";
import { connect, createSecureContext, TLSSocket, type SecureContext } from "node:tls";
import { loopback } from "../ports.js";

/** The servers' own, in PEM. */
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

  /** Shows the servers' certificate, so whoever has called the proxy of a gateway must have shown it too. */
  toServer(socket: Socket): Socket {
    return connect({ socket, host: loopback, secureContext: this.#context });
  }

  /** On a client's connection the server says one line in the clear, and then both sides begin TLS. */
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
