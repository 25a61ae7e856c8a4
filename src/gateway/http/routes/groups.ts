/** The SDK's groups. A caller is a member for as long as it reads the group's events, and its node renews the place. */
import { z } from "zod";
import { limits } from "../../../kv/limits.js";
import { withFollow } from "../../../rpc/data-calls.js";
import { checkLabel, checkLeaseTtl, checkName } from "../../../sdk/arguments.js";
import { Partition } from "../../../sdk/partition.js";
import { sendAsMember } from "../../../sdk/recipes/group-member.js";
import type { Group } from "../../../sdk/recipes/group.js";
import type { GroupEvent } from "../../../sdk/types.js";
import { valueJson } from "../../json-results.js";
import { EventStream } from "../event-stream.js";
import type { HttpExchange } from "../exchange.js";
import { errorJson, json, toHttpError } from "../reply.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";
import { leaseTtlParameter } from "./locks.js";

const groupRoute = { method: "POST", role: "client", requestLabel: "write" } as const;
const call = { name: z.string().describe("The group's name."), follow: followParameter, timeoutMs: timeoutParameter() };

function eventJson(event: GroupEvent): object {
  return event.type === "view"
    ? event
    : { type: "message", revision: event.revision, from: event.from, ...valueJson(event.value) };
}

async function streamEvents(exchange: HttpExchange, group: Group): Promise<void> {
  const stream = new EventStream(exchange);
  const events = group[Symbol.asyncIterator]();
  let heartbeat: Promise<void> | undefined;
  let hasJoined = false;
  // The system notices that a reader has gone only when something is sent to it.
  const timer = setInterval(() => {
    if (!stream.isSending) heartbeat = stream.send("heartbeat", undefined, {});
  }, exchange.limits.heartbeatMs);
  const stop = (): void => void events.return();
  exchange.signal.addEventListener("abort", stop);
  if (exchange.signal.aborted) stop();
  try {
    for await (const event of events) {
      await heartbeat;
      // A member's first event is the view in which it joined.
      if (!hasJoined) await stream.send("joined", undefined, { member: group.member, token: event.revision });
      hasJoined = true;
      await stream.send(event.type, undefined, eventJson(event));
    }
  } catch (error) {
    await heartbeat;
    await stream.send("failure", undefined, errorJson(toHttpError(error, false), exchange.partition));
  } finally {
    clearInterval(timer);
    stream.end();
  }
}

const joinGroup = defineRoute(
  {
    ...groupRoute,
    id: "joinGroup",
    path: "/v1/partitions/{partition}/group/join",
    summary: "Join a group, and stay in it while this response is read",
    query: z.object({
      ...call,
      member: z.string().optional().describe("This member's name. Default: a random one."),
      ttlMs: leaseTtlParameter.describe("How long the member stays after this node has died."),
    }),
    answer: {
      description:
        "First `joined`, with the `member` and its `token`. Then a `view` or a `message` for each event, and a " +
        "`heartbeat` every ten seconds. A `failure`, whose data is an Error, ends the stream.",
      content: "events",
    },
    statuses: { 409: "The group has a member of that name." },
  },
  async ({ exchange, backend, partition }, { name, ...options }) => {
    const group = await new Partition(backend.session(), partition).join(name, { ...options, signal: exchange.signal });
    // If leaving fails, the member's place expires.
    await streamEvents(exchange, group).finally(() => group.leave().catch(() => undefined));
    return undefined;
  },
);

const sendToGroup = defineRoute(
  {
    ...groupRoute,
    id: "sendToGroup",
    path: "/v1/partitions/{partition}/group/send",
    summary: "Send the body to every member, through any node",
    query: z.object({
      ...call,
      member: z.string().describe("The sender, from its event `joined`."),
      token: z.int().min(1).describe("From the same event."),
    }),
    body: "bytes",
    answer: { description: "Every member gets it at this revision.", content: "Stored" },
    statuses: { 409: "The sender is no longer in the group." },
  },
  async ({ exchange, backend, partition }, { name, member, token, follow, timeoutMs }) => {
    const [group, sender] = [checkLabel("a group's name", name), checkLabel("a member's name", member)];
    const value = await exchange.body("the message", limits.valueBytes);
    const session = backend.session();
    const from = { group, member: sender, revision: token, ttlMs: checkLeaseTtl(undefined) };
    const task = sendAsMember(withFollow(session.connection.rpc, follow), checkName(partition), from, value, timeoutMs);
    return json(await session.perform(task, exchange.signal));
  },
);

export const groupRoutes = [joinGroup, sendToGroup];
