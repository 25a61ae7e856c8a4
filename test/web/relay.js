import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A TCP relay in front of a node's HTTP port. `delayMs` holds back what the node sends. While `isMute`, that is dropped;
 * while `isDown`, new connections are closed.
 */
export async function openRelay(target) {
  const sockets = new Set();
  const relay = { delayMs: 0, isMute: false, isDown: false, connections: 0 };
  const server = createServer({ noDelay: true }, (client) => {
    if (relay.isDown) return client.destroy();
    relay.connections++;
    const node = connect({ host: "127.0.0.1", port: new URL(target).port, noDelay: true });
    const later = (action) => (relay.delayMs > 0 ? setTimeout(action, relay.delayMs) : action());
    for (const socket of [client, node]) sockets.add(socket.on("error", () => undefined));
    client.on("close", () => node.destroy()).pipe(node);
    node.on("data", (bytes) => relay.isMute || later(() => client.write(bytes)));
    node.on("close", () => later(() => client.end()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  relay.url = `http://127.0.0.1:${server.address().port}`;
  relay.cut = () => sockets.forEach((socket) => socket.destroy());
  relay.close = () => {
    server.close();
    relay.cut();
  };
  return relay;
}
