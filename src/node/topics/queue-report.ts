/** What a node's index says of its queues, for the metrics. It reads one entry of each, and loads no partition. */
import { fromByteString } from "../../base/byte-string.js";
import { failedTopic, queueTopic } from "../../kv/topics.js";
import { timeAt, type TopicIndex } from "../../partition/stores/topic-index.js";

/** Users choose the names of queues, so only the first of this many are reported. */
const queuesMax = 256;

/** For each queue with messages in this node's copies: how long the first has been due, or 0 if none is due. */
export function overdueQueues(index: TopicIndex, nowMs: number): [queue: string, overdueMs: number][] {
  return index
    .firstEntries(queueTopic(""), queuesMax)
    .map(([name, position]) => [fromByteString(name), Math.max(0, nowMs - timeAt(position))]);
}

export function queuesWithFailures(index: TopicIndex): string[] {
  return index.firstEntries(failedTopic(""), queuesMax).map(([name]) => fromByteString(name));
}
