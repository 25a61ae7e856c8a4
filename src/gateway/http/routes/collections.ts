import { z } from "zod";
import { systemRandom } from "../../../base/system.js";
import type { Task } from "../../../base/task.js";
import { checkKey, checkName } from "../../../sdk/arguments.js";
import { requireVersion2 } from "../../../sdk/cluster-version.js";
import { listCollections, previewCollection } from "../../redis/collection-views.js";
import type { Cluster } from "../../redis/execution/calls.js";
import { json, type Reply } from "../reply.js";
import { defineRoute, timeoutParameter, type RouteContext } from "../route.js";
import { boundParameters, pagingParameters } from "./list.js";

async function serve(
  { backend, exchange }: RouteContext,
  timeoutMs: number,
  view: (cluster: Cluster) => Task<object>,
): Promise<Reply> {
  const session = backend.session();
  const { rpc } = session.connection;
  await session.perform(requireVersion2(rpc, "a Redis collection", timeoutMs), exchange.signal);
  return json(await session.perform(view({ rpc, timeoutMs, random: systemRandom }), exchange.signal));
}

const list = defineRoute(
  {
    id: "listCollections",
    requestLabel: "read",
    method: "GET",
    path: "/v1/partitions/{partition}/collections",
    summary: "List the Redis hashes, lists, sets and sorted sets",
    role: "client",
    query: z.object({ prefix: boundParameters.prefix, ...pagingParameters, timeoutMs: timeoutParameter() }),
    answer: { description: "One page, with each collection's number of elements.", content: "CollectionPage" },
  },
  (context, query) =>
    serve(context, query.timeoutMs, (cluster) => listCollections(cluster, checkName(context.partition), query)),
);

const preview = defineRoute(
  {
    id: "previewCollection",
    requestLabel: "read",
    method: "GET",
    path: "/v1/partitions/{partition}/collections/{key}",
    summary: "Show the first elements of a Redis collection",
    role: "client",
    query: z.object({ limit: pagingParameters.limit, timeoutMs: timeoutParameter() }),
    answer: { description: "Texts are shortened, and bytes that are not UTF-8 escaped.", content: "CollectionPreview" },
  },
  (context, { limit, timeoutMs }) =>
    serve(context, timeoutMs, (cluster) =>
      previewCollection(cluster, checkName(context.partition), checkKey(context.key), limit),
    ),
);

export const collectionRoutes = [list, preview];
