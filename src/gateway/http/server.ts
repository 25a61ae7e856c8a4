import { createQuotas, defaultGatewayLimits, type GatewayLimits } from "../limits.js";
import { Connections } from "./connections.js";
import { Authenticator } from "../authentication.js";
import { checkOrigin } from "./authorization.js";
import { isExpectedError, toHttpError, errorReply, wrongMethod, type Reply } from "./reply.js";
import type { Backend } from "../backend.js";
import type { Tokens } from "../tokens.js";
import { HttpExchange } from "./exchange.js";
import { ReloadingCertificate, type CertificateFiles } from "../certificate.js";
import type { SocketNode } from "../socket/host.js";
import type { SocketServer } from "../socket/server.js";
import { allowOrigin, preflightReply } from "./cors.js";
import { createHttpServer, listen, type Address } from "./listener.js";

export type { Address };

export interface HttpOptions extends Address {
  /** With either one, every caller of the API needs a token. */
  tokens?: Tokens;
  /**
   * Whether the cluster requires credentials. If so, a port without tokens would bypass its roles, even on loopback.
   */
  isSecured?: boolean;
  /** With these files the port speaks only HTTPS. */
  tls?: CertificateFiles | undefined;
  /** The origins whose pages may use the API, from `parseOrigin`. */
  origins?: readonly string[] | undefined;
  limits?: Partial<GatewayLimits>;
}

/** What the HTTP server needs of its node. */
export interface ServedNode extends SocketNode {
  scrape(isReady: boolean): Promise<{ contentType: string; body: string }>;
  /** Opens the backend. It is called once, by the first request that needs it. */
  openBackend(): Promise<Backend>;
}

export interface HttpServer {
  address: Address;
  certificate: ReloadingCertificate | undefined;
  close(): Promise<void>;
}

const probePaths = ["/healthz", "/readyz", "/metrics"];

/** Serves the probes, the API, WebSockets and the console. All but the first are loaded on first use, so a node starts no slower. */
export async function serveHttp(options: HttpOptions, node: ServedNode): Promise<HttpServer> {
  const { host, tokens = {}, isSecured = false } = options;
  const limits = { ...defaultGatewayLimits, ...options.limits };
  const quotas = createQuotas(limits);
  const origins = new Set(options.origins);
  const certificate = options.tls && new ReloadingCertificate(options.tls, node.logger);
  const { server, event } = createHttpServer(limits, certificate);
  const connections = new Connections(server, event, limits);
  const address = await listen(server, options).catch((error: unknown) => {
    certificate?.close();
    throw error;
  });
  const authenticator = new Authenticator({ host, boundTo: address.host, tokens, isSecured });
  if (authenticator.disabledReason !== undefined) node.logger.warn(address, authenticator.disabledReason);
  else node.logger.info({ ...address, asksForTokens: authenticator.requiresToken }, "serving the API and the console");

  let backend: Promise<Backend> | undefined;
  const openBackend = (): Promise<Backend> => (backend ??= node.openBackend());
  let router: Promise<typeof import("./router.js")> | undefined;
  const replyTo = async (exchange: HttpExchange): Promise<Reply | undefined> => {
    const { headers } = exchange.request;
    const isProbe = probePaths.includes(exchange.path);
    // A link from another origin may lead to a probe, or to the console's page, which holds no data until its script
    // fetches some.
    const isLink = headers["sec-fetch-dest"] === "document" && (isProbe || exchange.path === "/");
    const isListed = allowOrigin(exchange, origins);
    if (!isLink && !isListed) checkOrigin(headers);
    const preflight = isListed && preflightReply(exchange);
    if (preflight) return preflight;
    if (isProbe) return serveProbe(exchange, node);
    const { routeRequest } = await (router ??= import("./router.js"));
    return routeRequest(exchange, authenticator, openBackend);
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
  let sockets: Promise<SocketServer> | undefined;
  const openSockets = async (): Promise<SocketServer> =>
    new (await import("../socket/server.js")).SocketServer({
      node,
      limits,
      quotas,
      authenticator,
      origins,
      openBackend,
    });
  server.on("upgrade", (request, connection, head) => {
    connection.on("error", () => connection.destroy());
    if (connections.isBusy(request.socket)) connection.destroy();
    else
      (sockets ??= openSockets())
        .then((opened) => opened.upgrade(request, connection, head, () => connections.forget(request.socket)))
        .catch(() => connection.destroy());
  });
  server.on("error", (error) => node.logger.error({ err: error }, "a connection for HTTP was not accepted"));

  const close = async (): Promise<void> => {
    server.close().closeAllConnections();
    certificate?.close();
    (await sockets?.catch(() => undefined))?.close();
    (await backend?.catch(() => undefined))?.close();
  };
  return { address, certificate, close };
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
