import { setImmediate as nextTurn } from "node:timers/promises";
import { z } from "zod";
import { checkName, checkWatch } from "../../../sdk/arguments.js";
import { ChangeReader } from "../../../sdk/change-reader.js";
import type { Change } from "../../../sdk/types.js";
import { Watch } from "../../../sdk/watch.js";
import { quote } from "../../../base/text.js";
import { DPaxosError, InvalidArgumentError } from "../../../base/errors.js";
import { changeJson } from "../../json-results.js";
import { EventStream } from "../event-stream.js";
import { errorJson, toHttpError } from "../reply.js";
import type { Caller } from "../../backend.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";
import type { HttpExchange } from "../exchange.js";

interface ChangeSource {
  reader: ChangeReader;
  from: number;
  /** The first of `batches`, which has been asked for already. */
  first: Promise<IteratorResult<Change[], void>>;
  batches: AsyncGenerator<Change[], void>;
}

function lastEventId({ request }: HttpExchange): number | undefined {
  const text = String(request.headers["last-event-id"] ?? "");
  if (text === "") return undefined;
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError(`Last-Event-ID must be the id of an event, which is a revision, not ${quote(text)}`);
}

export const watch = defineRoute(
  {
    id: "watch",
    requestLabel: "watch",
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
  async ({ exchange, backend, partition }, { key, prefix, afterRevision, timeoutMs }) => {
    const name = checkName(partition);
    const { range, after } = checkWatch({ key, prefix, afterRevision: lastEventId(exchange) ?? afterRevision });
    const session = backend.session();
    const reader = new ChangeReader(session.connection.rpc, name, range, after);
    const watcher = new Watch(session, reader, { timeoutMs, signal: exchange.signal });
    const batches = watcher.batches();
    const first = batches.next();
    const begin = async (): Promise<number> => {
      const from = await watcher.ready;
      if (after === null) return from;
      // An EventSource stops reconnecting only on an error status, so COMPACTED should be known before the status is
      // sent. The leader may not answer a watch that has no changes yet, but it answers a watch "from now" at once.
      // Such a second watch is therefore answered after any refusal of the first.
      await nextTurn();
      await session.perform(
        new ChangeReader(session.connection.rpc, name, range, null).poll(timeoutMs),
        exchange.signal,
      );
      await nextTurn();
      return from;
    };
    const from = await Promise.race([begin(), first.then(() => watcher.ready)]);
    await streamChanges(exchange, backend, { reader, from, first, batches });
    return undefined;
  },
);

/**
 * Sends the changes as events. One event holds a whole revision, so a reader that resumes never has part of a
 * transaction.
 */
async function streamChanges(
  exchange: HttpExchange,
  backend: Caller,
  { reader, from, first, batches }: ChangeSource,
): Promise<void> {
  const stream = new EventStream(exchange);
  let heartbeat: Promise<void> | undefined;
  let isWaiting = false;
  let problem: DPaxosError | undefined;
  // While the loop waits, everything fetched has been sent, so a heartbeat can carry the latest revision as its id.
  // Without that, the id of a watcher that sees no changes would fall out of a busy partition's history.
  const timer = setInterval(() => {
    try {
      backend.session();
    } catch (error) {
      // A node that does not serve gets no changes. The stream ends, as heartbeats would keep the reader from trying
      // another node.
      if (!(error instanceof DPaxosError)) throw error;
      problem = error;
      void batches.return();
      return;
    }
    const { revision } = reader;
    if (isWaiting && !stream.isSending && revision !== null)
      heartbeat = stream.send("heartbeat", revision, { revision });
  }, exchange.limits.heartbeatMs);
  try {
    await stream.send("ready", from, { revision: from });
    for (let pending = first; ; pending = batches.next()) {
      isWaiting = true;
      const { value: changes } = await pending;
      isWaiting = false;
      const revision = changes?.[0]?.revision;
      if (!changes || revision === undefined) break;
      await heartbeat;
      await stream.send("changes", revision, { revision, changes: changes.map(changeJson) });
    }
    if (problem) throw problem;
  } catch (error) {
    isWaiting = false;
    await stream.send("failure", undefined, errorJson(toHttpError(error, false), exchange.partition));
  } finally {
    clearInterval(timer);
    stream.end();
  }
}
