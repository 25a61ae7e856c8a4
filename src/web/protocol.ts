/** What a node and `dpaxos/web` must agree on. `docs/websocket.md` describes the messages. */

export const socketPath = "/v1/socket";

/**
 * A node sends each socket its state this often, which is within the 60 s for which proxies keep an idle connection. Pings
 * from thousands of clients would cost the node several times as much.
 */
export const socketHeartbeatMs = 50_000;

/** The limits of one WebSocket. The client stays within them, and the node refuses what goes beyond. */
export const socketLimits = Object.freeze({
  calls: 128,
  watches: 256,
  /** The largest transaction fits, with its values in base64. */
  messageBytes: 8 * 1024 * 1024,
});
