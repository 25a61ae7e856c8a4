/** What a node and `dpaxos/web` must agree on. `docs/websocket.md` describes the messages. */

export const socketPath = "/v1/socket";

/** The limits of one WebSocket. The client stays within them, and the node refuses what goes beyond. */
export const socketLimits = Object.freeze({
  calls: 128,
  watches: 256,
  /** The largest transaction fits, with its values in base64. */
  messageBytes: 8 * 1024 * 1024,
});
