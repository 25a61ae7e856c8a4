// A shared board in the browser. This starts three zones with their real distances, and serves the page and its tokens.
// The page reads and writes the board itself, through dpaxos/web.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "dpaxos/embedded";

const config = {
  name: "board",
  zones: { california: { nodes: 3 }, virginia: { nodes: 3 }, tokyo: { nodes: 3 } },
  rttMs: { california: { virginia: 62, tokyo: 113 }, virginia: { tokyo: 172 } },
};
const firstNotes = [
  { color: "yellow", x: 0.04, y: 0.06, text: "Drag me. Each step is a durable, replicated write." },
  { color: "blue", x: 0.98, y: 0.2, text: "Change your zone and keep dragging. The board follows you." },
  { color: "pink", x: 0.3, y: 0.98, text: "Open a second window, or crash your node. No write is lost." },
];
const types = { ".html": "text/html", ".css": "text/css", ".js": "text/javascript" };

const server = createServer();
try {
  await once(server.listen(Number(process.env.PORT ?? 8080), "127.0.0.1"), "listening");
} catch (error) {
  console.error(`${error.message}; choose another port with the variable PORT`);
  process.exit(1);
}
const origins = ["127.0.0.1", "localhost"].map((host) => new URL(`http://${host}:${server.address().port}`).origin);
const cluster = await startCluster({ config, delay: true, http: { cors: origins } });
const client = await cluster.connect({ zone: "california", follow: false });
await client.partition("board").txn({
  ops: firstNotes.flatMap(({ color, x, y, text }, id) => [
    { op: "put", key: `${id}/color`, value: color },
    { op: "put", key: `${id}/place`, value: JSON.stringify({ x, y }) },
    { op: "put", key: `${id}/text`, value: text },
  ]),
});

function zones() {
  const urlsIn = (zone) => cluster.nodes.filter((node) => node.startsWith(zone)).map(cluster.httpUrl);
  return cluster.zones.map((name) => ({ name, urls: urlsIn(name) }));
}

let crash;
/** Stops one node at a time, and starts it again five seconds later. */
async function crashForAWhile(node) {
  crash ??= cluster
    .stopNode(node)
    .then(() => sleep(5000))
    .then(() => cluster.startNode(node))
    .finally(() => (crash = undefined));
  await crash;
  return "";
}

function fileAt(path) {
  if (/^\/(index\.html|style\.css|\w+\.js)$/.test(path)) return new URL(`page${path}`, import.meta.url);
  // The client's modules are served as they are. A real site would bundle them.
  const module = /^\/dpaxos\/([\w/-]+\.js)$/.exec(path)?.[1];
  return module && new URL(`../${module}`, import.meta.resolve("dpaxos/web"));
}

async function answer({ method, url, headers }) {
  const { pathname, searchParams, origin } = new URL(url, `http://${headers.host}`);
  if (!origins.includes(origin) || !origins.includes(headers.origin ?? origin)) throw new Error("another origin");
  if (pathname === "/zones") return ["application/json", JSON.stringify({ zones: zones(), rttMs: config.rttMs })];
  // A real site would first check who the user is.
  if (pathname === "/token")
    return ["text/plain", await client.grant({ partition: "board", access: "write", ttlMs: 600_000 })];
  if (pathname === "/crash" && method === "POST") return ["text/plain", await crashForAWhile(searchParams.get("node"))];
  const path = pathname === "/" ? "/index.html" : pathname;
  return [types[extname(path)], await readFile(fileAt(path))];
}

server.on("request", (request, response) =>
  answer(request).then(
    ([type, body]) => response.writeHead(200, { "content-type": `${type}; charset=utf-8` }).end(body),
    () => response.writeHead(404).end(),
  ),
);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => cluster.close().then(() => process.exit()));
console.log(`The board is at ${origins[0]}/ until you press Ctrl-C.`);
