/** The public types that only `dpaxos/web` has. */

/** The part of a WebSocket that the client uses. */
export interface WebSocketLike {
  readonly bufferedAmount?: number;
  send(data: string): void;
  close(): void;
  /** The package `ws` has this, which does not wait for the other side. */
  terminate?(): void;
  addEventListener(
    type: "open" | "message" | "error" | "close",
    listener: (event: { type: string; data?: unknown; message?: unknown }) => void,
  ): void;
}

/** The options of `connect`. An unknown field fails with `INVALID_ARGUMENT`. */
export interface ConnectOptions {
  /** A node's URL, such as `https://tokyo.example`, or up to 16. The client uses the one that answers soonest. */
  url: string | readonly string[];
  /**
   * A token from `client.grant`, or a function that fetches one. The function is called again before each token ends. If it
   * throws a `DeniedError`, the open calls and watches fail with that; after any other error it is tried again.
   */
  token?: string | (() => string | Promise<string>);
  /** How long connecting may take, and the default for each call's `timeoutMs`. Default: 10,000. */
  timeoutMs?: number;
  /** Aborting it ends the connecting. It has no effect afterwards. */
  signal?: AbortSignal;
  /** The default of `follow` for this client's handles and calls. Default: true. */
  follow?: boolean;
  /** For a runtime without a global `WebSocket`, such as Node 20: the class of the package `ws`. */
  WebSocket?: new (url: string) => WebSocketLike;
}
