import { consoleFile } from "../../console/files.js";
import { quote } from "../../base/text.js";
import { UnavailableError } from "../../base/errors.js";
import { toByteString } from "../../base/byte-string.js";
import { nameProblem } from "../../kv/limits.js";
import type { Authenticator } from "../authentication.js";
import { authorize } from "./authorization.js";
import { describeApi, openApiPath } from "./openapi.js";
import { json, Refusal, wrongMethod, type Reply } from "./reply.js";
import type { Backend } from "../backend.js";
import type { Route } from "./route.js";
import { deleteKey, getKey, headKey, putKey } from "./routes/keys.js";
import { listKeys } from "./routes/list.js";
import { describePartition, listPartitions, movePartition } from "./routes/partitions.js";
import { getStatus } from "./routes/status.js";
import { runTxn } from "./routes/txn.js";
import { watch } from "./routes/watch.js";
import { patternOf, readTarget } from "./url.js";
import type { HttpRequest } from "./exchange.js";

export const routes: Route[] = [
  ...[getKey, headKey, putKey, deleteKey, listKeys, runTxn, watch],
  ...[listPartitions, describePartition, movePartition, getStatus],
];

const patterns = routes.map((route) => ({ route, pattern: patternOf(route.path) }));
let description: Reply | undefined;

/** Finds the route, checks the caller and makes room, in that order, so that a stranger takes up nothing. */
export async function answer(
  visit: HttpRequest,
  gate: Authenticator,
  open: () => Promise<Backend>,
): Promise<Reply | undefined> {
  const { method, path, budgets } = visit;
  const candidates = patterns.filter(({ pattern }) => pattern.test(path));
  if (candidates.length === 0) return publicFile(visit);
  const found = candidates.find(({ route }) => route.method === method);
  if (!found)
    throw wrongMethod(
      method,
      candidates.map(({ route }) => route.method),
    );
  const { route, pattern } = found;
  const role = authorize(gate, visit.request.headers, route.role);
  const { variables, given } = readTarget(pattern.exec(path)?.groups ?? {}, visit.query);
  const [partition = "", key = ""] = [variables.get("partition"), variables.get("key")];
  if (nameProblem(toByteString(partition)) === undefined) visit.partition = partition;
  visit.countsAs = route.countsAs;
  if (route.answer.content === "events") visit.admit(budgets.watchers, "watchers");
  else visit.admit(budgets.calls, "calls");
  const cluster = await open();
  try {
    cluster.session();
  } catch (error) {
    throw error instanceof UnavailableError ? visit.turnAway(error) : error;
  }
  const reply = await route.serve({ visit, cluster, role, partition, key }, given);
  if (reply) visit.checkRoomFor(reply);
  return reply;
}

/** These are the same in every copy of the package, so they need no token. */
async function publicFile({ method, onlyReads, path }: HttpRequest): Promise<Reply> {
  const reply = path === openApiPath ? (description ??= json(describeApi(routes))) : await consoleReply(path);
  if (!reply) throw new Refusal(404, "NOT_FOUND", `there is no route ${quote(path)}; ${openApiPath} lists them`);
  if (!onlyReads) throw wrongMethod(method, ["GET", "HEAD"]);
  return reply;
}

async function consoleReply(path: string): Promise<Reply | undefined> {
  const file = await consoleFile(path);
  return file && { status: 200, ...file };
}
