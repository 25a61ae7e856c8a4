import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { InvalidArgumentError, messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/environment.js";
import { createQuotas, defaultGatewayLimits, type GatewayLimits } from "../limits.js";
import { Connections } from "./connections.js";
import { Authenticator } from "../authentication.js";
import { checkOrigin } from "./authorization.js";
import { isExpectedError, toHttpError, errorReply, wrongMethod, type Reply } from "./reply.js";
import type { Backend } from "../backend.js";
import type { Tokens } from "../tokens.js";
import { HttpExchange } from "./exchange.js";

export interface Address {
  host: string;
  port: number;
}

export interface HttpOptions extends Address {
  /** With either one, every caller of the API needs a token. */
  tokens?: Tokens;
  /**
   * Whether the cluster requires credentials. If so, a port without tokens would bypass its roles, even on loopback.
   */
  isSecured?: boolean;
  limits?: Partial<GatewayLimits>;
}

/** What the HTTP server needs of its node. */
export interface ServedNode {
  logger: Logger;
  /** Why the node is not ready, if it is not. */
  problem(): string | null;
  scrape(isReady: boolean): Promise<{ contentType: string; body: string }>;
  /** Opens the backend. It is called once, by the first request that needs it. */
  openBackend(): Promise<Backend>;
  /**
   * Counts a request that the server has rejected itself. Every other request is counted by the node that answers it.
   */
  countRejection(request: string, answer: "overloaded" | "unavailable"): void;
}

export interface HttpServer {
  address: Address;
  close(): Promise<void>;
}

const probePaths = ["/healthz", "/readyz", "/metrics"];

/** Serves the probes, the API and the console. The last two are loaded on first use, so a node starts no slower. */
export async function serveHttp(options: HttpOptions, node: ServedNode): Promise<HttpServer> {
  const { host, tokens = {}, isSecured = false } = options;
  const limits = { ...defaultGatewayLimits, ...options.limits };
  const quotas = createQuotas(limits);
  const server = createServer({
    headersTimeout: limits.headersMs,
    requestTimeout: limits.requestMs,
    keepAliveTimeout: limits.keepAliveMs,
    connectionsCheckingInterval: Math.ceil(limits.headersMs / 2),
  });
  const connections = new Connections(server, limits);
  const address = await listen(server, options);
  const authenticator = new Authenticator({ host, boundTo: address.host, tokens, isSecured });
  if (authenticator.disabledReason !== undefined) node.logger.warn(address, authenticator.disabledReason);
  else node.logger.info({ ...address, asksForTokens: authenticator.requiresToken }, "serving the API and the console");

  let backend: Promise<Backend> | undefined;
  let router: Promise<typeof import("./router.js")> | undefined;
  const replyTo = async (exchange: HttpExchange): Promise<Reply | undefined> => {
    const { headers } = exchange.request;
    const isProbe = probePaths.includes(exchange.path);
    // A link from another origin may lead to a probe, or to the console's page, which holds no data until its script
    // fetches some.
    const isLink = headers["sec-fetch-dest"] === "document" && (isProbe || exchange.path === "/");
    if (!isLink) checkOrigin(headers);
    if (isProbe) return serveProbe(exchange, node);
    const { routeRequest } = await (router ??= import("./router.js"));
    return routeRequest(exchange, authenticator, () => (backend ??= node.openBackend()));
  };
  connections.serve((request, response) => {
    const exchange = new HttpExchange(request, response, limits, quotas);
    replyTo(exchange)
      .catch((error: unknown) => {
        // A request that fails, say for want of a file descriptor, must not end the node.
        if (!isExpectedError(error)) node.logger.error({ err: error }, "a request over HTTP has failed");
        if (exchange.rejection) node.countRejection(exchange.rejection.request, exchange.rejection.answer);
        return errorReply(toHttpError(error, !exchange.isReadOnly), exchange.partition);
      })
      .then((reply) => reply && exchange.send(reply))
      .catch(() => response.destroy());
  });
  server.on("error", (error) => node.logger.error({ err: error }, "a connection for HTTP was not accepted"));

  const close = async (): Promise<void> => {
    server.close().closeAllConnections();
    (await backend?.catch(() => undefined))?.close();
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

async function serveProbe({ method, isReadOnly, path }: HttpExchange, node: ServedNode): Promise<Reply> {
  if (!isReadOnly) throw wrongMethod(method, ["GET", "HEAD"]);
  if (path === "/metrics") {
    const { contentType, body } = await node.scrape(node.problem() === null);
    return { status: 200, headers: { "content-type": contentType }, body };
  }
  const cause = path === "/readyz" ? node.problem() : null;
  const headers = { "content-type": "text/plain; charset=utf-8" };
  return { status: cause === null ? 200 : 503, headers, body: `${cause ?? "ok"}\n` };
}
