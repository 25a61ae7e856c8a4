import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { prometheusContentType } from "prom-client";
import { InvalidArgumentError, messageOf } from "../errors.js";

export interface Address {
  host: string;
  port: number;
}

interface Page {
  status: number;
  body: string;
  type?: string;
}

/** Serves `/healthz`, `/readyz` and `/metrics`. `problem` says why the node is not ready, if it is not. */
export async function serveHttp(
  { host, port }: Address,
  scrape: (isReady: boolean) => Promise<string>,
  problem: () => string | null,
): Promise<Server> {
  const pageAt = async (method: string | undefined, path: string | undefined): Promise<Page> => {
    if (method !== "GET" && method !== "HEAD") return { status: 405, body: "only GET and HEAD are allowed here\n" };
    if (path === "/healthz") return { status: 200, body: "ok\n" };
    if (path === "/metrics")
      return { status: 200, body: await scrape(problem() === null), type: prometheusContentType };
    if (path !== "/readyz") return { status: 404, body: "the paths are /healthz, /readyz and /metrics\n" };
    const cause = problem();
    return cause === null ? { status: 200, body: "ok\n" } : { status: 503, body: `${cause}\n` };
  };
  const server = createServer((request, response) => {
    void pageAt(request.method, request.url?.split("?")[0])
      // A scrape that fails, say for want of a file descriptor, must not end the node.
      .catch((error: unknown): Page => ({ status: 500, body: `${messageOf(error)}\n` }))
      .then(({ status, body, type }) => {
        response.writeHead(status, { "content-type": type ?? "text/plain; charset=utf-8" }).end(body);
      });
  });
  server.maxConnections = 1024;
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const inUse = error instanceof Error && "code" in error && error.code === "EADDRINUSE";
    const cause = inUse ? "the port is in use; choose another with --http" : messageOf(error);
    throw new InvalidArgumentError(`cannot listen on ${host}:${port}: ${cause}`, { cause: error });
  }
  return server;
}
