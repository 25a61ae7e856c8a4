/** Passes each request to its route, or answers it with the OpenAPI description or a file of the console. */
import { consoleFile } from "../../console/files.js";
import { quote } from "../../base/text.js";
import { UnavailableError } from "../../base/errors.js";
import { toByteString } from "../../base/byte-string.js";
import { nameProblem } from "../../kv/limits.js";
import { socketPath } from "../../web/protocol.js";
import type { Authenticator } from "../authentication.js";
import { authorize } from "./authorization.js";
import { describeApi, openApiPath } from "./openapi.js";
import { json, HttpError, wrongMethod, type Reply } from "./reply.js";
import type { Backend, Caller } from "../backend.js";
import type { Route } from "./route.js";
import { deleteKey, getKey, headKey, putKey } from "./routes/keys.js";
import { collectionRoutes } from "./routes/collections.js";
import { listKeys } from "./routes/list.js";
import { groupRoutes } from "./routes/groups.js";
import { createPartition, destroyPartition, eraseOldCopies, generatePartition } from "./routes/lifecycle.js";
import { lockRoutes } from "./routes/locks.js";
import { describePartition, listPartitions } from "./routes/partitions.js";
import { placementRoutes } from "./routes/placement.js";
import { countRange, deleteRange } from "./routes/ranges.js";
import { grantToken } from "./routes/tokens.js";
import { getStatus } from "./routes/status.js";
import { getTop } from "./routes/top.js";
import { runTxn, runTxnAcrossPartitions } from "./routes/txn.js";
import { watch } from "./routes/watch.js";
import { patternOf, parseUrlValues } from "./url.js";
import type { HttpExchange } from "./exchange.js";
import { queueRoutes } from "./routes/queues.js";

export const routes: Route[] = [
  ...[getKey, headKey, putKey, deleteKey, listKeys, countRange, deleteRange, runTxn, runTxnAcrossPartitions, watch],
  ...[...lockRoutes, ...groupRoutes, createPartition, destroyPartition, eraseOldCopies, ...placementRoutes, grantToken],
  ...queueRoutes,
  ...[listPartitions, generatePartition, describePartition, getStatus, getTop, ...collectionRoutes],
];

const patterns = routes.map((route) => ({ route, pattern: patternOf(route.path) }));
let openApiReply: Reply | undefined;

/**
 * Finds the route, authorizes the caller, takes a quota and serves the request. In this order, an unauthorized caller
 * uses no quota. Returns undefined if the route has written the response itself.
 */
export async function routeRequest(
  exchange: HttpExchange,
  authenticator: Authenticator,
  openBackend: () => Promise<Backend>,
): Promise<Reply | undefined> {
  const { method, path, quotas } = exchange;
  if (path === socketPath) {
    const cause = `${socketPath} takes only a WebSocket; a proxy must pass on the headers Upgrade and Connection`;
    throw new HttpError(426, "INVALID_ARGUMENT", cause, { upgrade: "websocket" });
  }
  const candidates = patterns.filter(({ pattern }) => pattern.test(path));
  if (candidates.length === 0) return publicFile(exchange);
  const found = candidates.find(({ route }) => route.method === method);
  if (!found)
    throw wrongMethod(
      method,
      candidates.map(({ route }) => route.method),
    );
  const { route, pattern } = found;
  const principal = await authorize(authenticator, exchange.request.headers, route.role, openBackend);
  const { variables, given } = parseUrlValues(pattern.exec(path)?.groups ?? {}, exchange.query);
  const [partition = "", key = ""] = [variables.get("partition"), variables.get("key")];
  if (nameProblem(toByteString(partition)) === undefined) exchange.partition = partition;
  exchange.user = principal.user;
  exchange.requestLabel = route.requestLabel;
  if (route.answer.content === "events") exchange.admit(quotas.watchers, "watchers");
  else exchange.admit(quotas.calls, "calls");
  const backend = (await openBackend()).as(principal);
  try {
    checkServes(backend, exchange);
    const reply = await route.serve({ exchange, backend, role: principal.role, partition, key }, given);
    if (reply) exchange.checkRoomFor(reply);
    return reply;
  } finally {
    backend.close();
  }
}

function checkServes(backend: Caller, exchange: HttpExchange): void {
  try {
    backend.session();
  } catch (error) {
    throw error instanceof UnavailableError ? exchange.noteRejection(error) : error;
  }
}

/**
 * Serves the OpenAPI description or a file of the console. These hold nothing of the cluster, so they need no token.
 */
async function publicFile({ method, isReadOnly, path }: HttpExchange): Promise<Reply> {
  const reply = path === openApiPath ? (openApiReply ??= json(describeApi(routes))) : await consoleReply(path);
  if (!reply) throw new HttpError(404, "NOT_FOUND", `there is no route ${quote(path)}; ${openApiPath} lists them`);
  if (!isReadOnly) throw wrongMethod(method, ["GET", "HEAD"]);
  return reply;
}

async function consoleReply(path: string): Promise<Reply | undefined> {
  const file = await consoleFile(path);
  return file && { status: 200, ...file };
}
