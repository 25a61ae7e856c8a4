import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { InvalidArgumentError, messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/environment.js";
import { budgetsOf, defaultBounds, type Bounds } from "../limits.js";
import { Connections } from "./connections.js";
import { Authenticator } from "../authentication.js";
import { checkOrigin } from "./authorization.js";
import { isForeseen, refusalOf, replyOf, wrongMethod, type Reply } from "./reply.js";
import type { Backend } from "../backend.js";
import type { Tokens } from "../tokens.js";
import { HttpRequest } from "./exchange.js";

export interface Address {
  host: string;
  port: number;
}

export interface HttpOptions extends Address {
  /** With either one, every caller of the API needs a token. */
  tokens?: Tokens;
  /** Whether the cluster asks for credentials. An open port would go round its roles, also on loopback. */
  isSecured?: boolean;
  bounds?: Partial<Bounds>;
}

/** What the port shows. */
export interface Served {
  logger: Logger;
  /** Why the node is not ready, if it is not. */
  problem(): string | null;
  scrape(isReady: boolean): Promise<{ contentType: string; body: string }>;
  /** It is called once, for the first request that needs it. */
  openCluster(): Promise<Backend>;
  /** Counts a request that the port has not passed on. Every other one is counted by the node that answers it. */
  turnedAway(request: string, answer: "overloaded" | "unavailable"): void;
}

export interface HttpServer {
  address: Address;
  close(): Promise<void>;
}

const probePaths = ["/healthz", "/readyz", "/metrics"];

/** Serves the probes, the API and the console. The last two are loaded on first use, so a node starts no slower. */
export async function serveHttp(options: HttpOptions, served: Served): Promise<HttpServer> {
  const { host, tokens = {}, isSecured = false } = options;
  const bounds = { ...defaultBounds, ...options.bounds };
  const budgets = budgetsOf(bounds);
  const server = createServer({
    headersTimeout: bounds.headersMs,
    requestTimeout: bounds.requestMs,
    keepAliveTimeout: bounds.keepAliveMs,
    connectionsCheckingInterval: Math.ceil(bounds.headersMs / 2),
  });
  const connections = new Connections(server, bounds);
  const address = await listen(server, options);
  const gate = new Authenticator({ host, boundTo: address.host, tokens, isSecured });
  if (gate.closure !== undefined) served.logger.warn(address, gate.closure);
  else served.logger.info({ ...address, asksForTokens: gate.asksForTokens }, "serving the API and the console");

  let cluster: Promise<Backend> | undefined;
  let api: Promise<typeof import("./router.js")> | undefined;
  const replyTo = async (visit: HttpRequest): Promise<Reply | undefined> => {
    const { headers } = visit.request;
    const isProbe = probePaths.includes(visit.path);
    // A link may lead to a probe, or to the console, which has no data until its own script asks for some.
    const isLink = headers["sec-fetch-dest"] === "document" && (isProbe || visit.path === "/");
    if (!isLink) checkOrigin(headers);
    if (isProbe) return probe(visit, served);
    const { answer } = await (api ??= import("./router.js"));
    return answer(visit, gate, () => (cluster ??= served.openCluster()));
  };
  connections.serve((request, response) => {
    const visit = new HttpRequest(request, response, bounds, budgets);
    replyTo(visit)
      .catch((error: unknown) => {
        // A request that fails, say for want of a file descriptor, must not end the node.
        if (!isForeseen(error)) served.logger.error({ err: error }, "a request over HTTP has failed");
        if (visit.turnedAway) served.turnedAway(visit.turnedAway.request, visit.turnedAway.answer);
        return replyOf(refusalOf(error, !visit.onlyReads), visit.partition);
      })
      .then((reply) => reply && visit.send(reply))
      .catch(() => response.destroy());
  });
  server.on("error", (error) => served.logger.error({ err: error }, "a connection for HTTP was not accepted"));

  const close = async (): Promise<void> => {
    server.close().closeAllConnections();
    (await cluster?.catch(() => undefined))?.close();
  };
  return { address, close };
}

async function listen(server: Server, { host, port }: Address): Promise<Address> {
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const inUse = error instanceof Error && "code" in error && error.code === "EADDRINUSE";
    const cause = inUse ? "the port is in use; choose another with --http" : messageOf(error);
    throw new InvalidArgumentError(`cannot listen on ${host}:${port}: ${cause}`, { cause: error });
  }
  const bound = server.address();
  return typeof bound === "object" && bound ? { host: bound.address, port: bound.port } : { host, port };
}

async function probe({ method, onlyReads, path }: HttpRequest, served: Served): Promise<Reply> {
  if (!onlyReads) throw wrongMethod(method, ["GET", "HEAD"]);
  if (path === "/metrics") {
    const { contentType, body } = await served.scrape(served.problem() === null);
    return { status: 200, headers: { "content-type": contentType }, body };
  }
  const cause = path === "/readyz" ? served.problem() : null;
  const headers = { "content-type": "text/plain; charset=utf-8" };
  return { status: cause === null ? 200 : 503, headers, body: `${cause ?? "ok"}\n` };
}
