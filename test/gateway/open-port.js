import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import WebSocket from "ws";
import { EmbeddedCluster } from "#dist/embedded/embedded-cluster.js";
import { checkOptions } from "#dist/embedded/options.js";
import { until } from "../support/cluster.js";

const { config } = checkOptions({ config: { name: "port", zones: { local: { nodes: 1 } } } });

/** Gives each test `start(http)`, which runs one node in this process with those options for its HTTP port. */
export function usePort() {
  const closers = [];
  const port = {
    async start(http, logger = {}) {
      const quiet = { debug() {}, info() {}, warn() {}, error() {}, ...logger };
      const options = { dataDir: join(port.dir, "data"), logger: quiet, http: { host: "127.0.0.1", port: 0, ...http } };
      const cluster = new EmbeddedCluster({ config, delay: false, optionsOfNode: () => options });
      closers.push(() => cluster.close());
      await cluster.form();
      port.client = await cluster.connect(undefined, 20_000);
      port.url = cluster.node("local-1").httpUrl;
    },

    /** Opens a WebSocket. `ask` sends a message, and waits for the first with its id. `reason` is why the node ended it. */
    async socket({ path = "/v1/socket", hello = {}, ...options } = {}) {
      const socket = new WebSocket(port.url.replace("http", "ws") + path, options).on("error", () => undefined);
      const messages = [];
      const answerTo = (id) => until(() => messages.find((message) => message.id === id), { what: `answer ${id}` });
      let lastId = 0;
      closers.push(() => socket.terminate());
      socket.on("message", (data) => messages.push(JSON.parse(data)));
      const closed = new Promise((resolve) => socket.on("close", resolve));
      await once(socket, "open");
      const tell = (message) => {
        socket.send(JSON.stringify({ id: ++lastId, ...message }));
        return lastId;
      };
      const ask = (message) => answerTo(tell(message));
      if (hello) await ask({ type: "hello", ...hello });
      return { socket, messages, closed, tell, ask, reason: async () => (await answerTo(null)).error };
    },
  };
  beforeEach(() => (port.dir = mkdtempSync(join(tmpdir(), "dpaxos-"))));
  afterEach(async () => {
    for (const closer of closers.splice(0).reverse()) await closer();
    rmSync(port.dir, { recursive: true });
  });
  return port;
}
