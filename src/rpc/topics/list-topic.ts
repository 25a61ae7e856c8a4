import type { ByteString } from "../../base/byte-string.js";
import { DPaxosError } from "../../base/errors.js";
import { attempt, forEachConcurrently, type Task } from "../../base/task.js";
import type { NodeId } from "../../model/node-id.js";
import { askWithRetries } from "../call-tasks.js";
import { unexpectedAnswer } from "../data-calls.js";
import { nodesToAsk, type TopicConnection, type TopicFilter } from "./due-partitions.js";
import type { Answer, Request } from "../../wire/requests.js";

/** How long a node that does not answer is tried. */
const nodeMsMax = 1000;

/**
 * The names of the partitions that may have work for the topic, due or not, in order. Every copy is listed, so a node that
 * is down hides nothing that has another copy. It throws if most nodes of a zone do not answer.
 */
export function* partitionsWithTopic(
  connection: TopicConnection,
  filter: TopicFilter,
  timeoutMs: number,
): Task<ByteString[]> {
  const { rpc, topology } = connection;
  const { topic, prefix = "" } = filter;
  const names = new Set<ByteString>();
  function* listAt(node: NodeId): Task<void> {
    for (let after: string | null = ""; after !== null;) {
      const request: Request = { type: "listTopic", topic, prefix, after };
      const answer: Answer = yield* askWithRetries(rpc, node, request, Math.min(timeoutMs, nodeMsMax));
      if (answer.type !== "topicPage") throw unexpectedAnswer(answer);
      for (const [, name] of answer.partitions) names.add(name);
      after = answer.cursor;
    }
  }
  const nodes = nodesToAsk(connection, filter);
  const silentZones: string[] = [];
  yield* forEachConcurrently(nodes, Math.max(1, nodes.length), function* (node) {
    const result = yield* attempt(listAt(node));
    if (!(result instanceof DPaxosError)) return;
    const zone = topology.zoneOf(node);
    silentZones.push(zone);
    const silent = silentZones.filter((each) => each === zone).length;
    if (result.code !== "UNAVAILABLE" || 2 * silent >= topology.membersIn(zone).length) throw result;
  });
  return [...names].sort();
}
