import { setImmediate as nextTurn } from "node:timers/promises";
import { z } from "zod";
import { checkName, checkWatch } from "../../../sdk/arguments.js";
import { ChangeReader } from "../../../sdk/change-reader.js";
import type { Change } from "../../../sdk/types.js";
import { Watch } from "../../../sdk/watch.js";
import { quote } from "../../../base/text.js";
import { InvalidArgumentError, UnavailableError } from "../../../base/errors.js";
import { changeJson } from "../../json-results.js";
import { EventStream } from "../event-stream.js";
import { errorJson, refusalOf } from "../reply.js";
import type { Backend } from "../../backend.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";
import type { HttpRequest } from "../exchange.js";

interface Source {
  feed: ChangeReader;
  from: number;
  /** The first of `batches`, which has been asked for already. */
  first: Promise<IteratorResult<Change[], void>>;
  batches: AsyncGenerator<Change[], void>;
}

function lastEventId({ request }: HttpRequest): number | undefined {
  const text = String(request.headers["last-event-id"] ?? "");
  if (text === "") return undefined;
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError(`Last-Event-ID must be the id of an event, which is a revision, not ${quote(text)}`);
}

export const watch = defineRoute(
  {
    id: "watch",
    countsAs: "watch",
    method: "GET",
    path: "/v1/partitions/{partition}/watch",
    summary: "Watch changes as server-sent events",
    role: "client",
    query: z.object({
      key: z.string().optional().describe("Only this key."),
      prefix: z.string().optional().describe("Only keys that start with this."),
      afterRevision: z.int().min(0).optional().describe("Only later changes. Default: from now."),
      follow: followParameter.describe("Has no effect here, as a watch never moves a partition."),
      timeoutMs: timeoutParameter().describe("How long the start may take. After that a watch outlasts any outage."),
    }),
    headers: { "Last-Event-ID": "Resumes after that event. It counts before `afterRevision`." },
    answer: {
      description:
        "First `ready`, then one `changes` for each revision, and a `heartbeat` every ten seconds. The data of each " +
        "is a WatchEvent, and its id that revision. A `failure`, whose data is an Error, ends the stream.",
      content: "events",
    },
    statuses: {
      410: "Those changes are no longer kept, or the partition has not reached that revision. List the keys again, and watch from the list's revision.",
    },
  },
  async ({ visit, cluster, partition }, { key, prefix, afterRevision, timeoutMs }) => {
    const name = checkName(partition);
    const { range, after } = checkWatch({ key, prefix, afterRevision: lastEventId(visit) ?? afterRevision });
    const session = cluster.session();
    const feed = new ChangeReader(session.connection.rpc, name, range, after);
    const watcher = new Watch(session, feed, { timeoutMs, signal: visit.signal });
    const batches = watcher.batches();
    const first = batches.next();
    const begin = async (): Promise<number> => {
      const from = await watcher.ready;
      if (after === null) return from;
      // Only a status stops an EventSource from coming back, so COMPACTED should be known before one is sent. The
      // leader holds a watch without news, but answers one from now at once, and so after any refusal of the first.
      await nextTurn();
      await session.perform(new ChangeReader(session.connection.rpc, name, range, null).poll(timeoutMs), visit.signal);
      await nextTurn();
      return from;
    };
    const from = await Promise.race([begin(), first.then(() => watcher.ready)]);
    await relay(visit, cluster, { feed, from, first, batches });
    return undefined;
  },
);

/** One event holds a whole revision, so a reader that resumes never has a part of a transaction. */
async function relay(visit: HttpRequest, cluster: Backend, { feed, from, first, batches }: Source): Promise<void> {
  const stream = new EventStream(visit);
  let beat: Promise<void> | undefined;
  let isWaiting = false;
  let problem: UnavailableError | undefined;
  // While the loop waits, all that the feed has fetched is sent. Its revision then moves a quiet watcher's id on, which
  // would otherwise fall out of a busy partition's history.
  const timer = setInterval(() => {
    try {
      cluster.session();
    } catch (error) {
      // A node that does not serve hears of no changes either, and its heartbeats would keep the reader from another.
      if (!(error instanceof UnavailableError)) throw error;
      problem = error;
      void batches.return();
      return;
    }
    const { revision } = feed;
    if (isWaiting && !stream.isSending && revision !== null) beat = stream.send("heartbeat", revision, { revision });
  }, visit.bounds.heartbeatMs);
  try {
    await stream.send("ready", from, { revision: from });
    for (let pending = first; ; pending = batches.next()) {
      isWaiting = true;
      const { value: changes } = await pending;
      isWaiting = false;
      const revision = changes?.[0]?.revision;
      if (!changes || revision === undefined) break;
      await beat;
      await stream.send("changes", revision, { revision, changes: changes.map(changeJson) });
    }
    if (problem) throw problem;
  } catch (error) {
    isWaiting = false;
    await stream.send("failure", undefined, errorJson(refusalOf(error, false), visit.partition));
  } finally {
    clearInterval(timer);
    stream.end();
  }
}
