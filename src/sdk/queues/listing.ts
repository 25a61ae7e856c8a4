/** Lists the stored messages of a queue, in one partition or in all. It leases none. */
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { failedTopic, queueTopic } from "../../kv/topics.js";
import { readMessages, type MessagePage } from "../../rpc/queues/stored-messages.js";
import { partitionsWithTopic } from "../../rpc/topics/list-topic.js";
import { checkFields, checkName } from "../arguments.js";
import { requireVersion2 } from "../cluster-version.js";
import { rethrowInPartition } from "../error-context.js";
import type { MessagesOptions, StoredMessage } from "../queue-types.js";
import type { Session } from "../session.js";
import { checkQueue, checkStatuses } from "./arguments.js";
import { Content } from "./message.js";

const fields = ["timeoutMs", "signal", "status"];

export async function* messagesIn(
  session: Session,
  name: ByteString,
  givenQueue: string,
  options: MessagesOptions,
): AsyncGenerator<StoredMessage, void> {
  try {
    const { rpc } = session.connection;
    const statuses = checkStatuses(checkFields("the options", options, fields).status);
    const [queue, timeoutMs] = [checkQueue(givenQueue), session.timeoutOf(options)];
    await session.perform(requireVersion2(rpc, "a queue", timeoutMs), options.signal);
    for (const status of statuses) {
      for (let start: ByteString | null = ""; start !== null;) {
        const task = readMessages(rpc, name, { queue, status, start }, timeoutMs);
        const page: MessagePage = await session.perform(task, options.signal);
        for (const { id, value, state } of page.messages) {
          const { atMs, attempts } = state;
          const error = state.error === null ? null : fromByteString(state.error);
          yield Object.assign(new Content(queue, { name, id, value }), { status, atMs, attempts, error });
        }
        start = page.next;
      }
    }
  } catch (error) {
    rethrowInPartition(fromByteString(name), error);
  }
}

/** The partitions come in the order of their names. */
export async function* allMessages(
  session: Session,
  givenQueue: string,
  options: MessagesOptions & { prefix?: string },
): AsyncGenerator<StoredMessage, void> {
  const { prefix: givenPrefix = "", ...rest } = checkFields("the options", options, [...fields, "prefix"]);
  const [queue, timeoutMs] = [checkQueue(givenQueue), session.timeoutOf(options)];
  const prefix = givenPrefix === "" ? "" : checkName(givenPrefix);
  const topics = new Set(
    checkStatuses(rest.status).map((each) => (each === "failed" ? failedTopic : queueTopic)(queue)),
  );
  await session.perform(requireVersion2(session.connection.rpc, "a queue", timeoutMs), rest.signal);
  const lists = [...topics].map((topic) => partitionsWithTopic(session.connection, { topic, prefix }, timeoutMs));
  const names = await Promise.all(lists.map((task) => session.perform(task, rest.signal)));
  for (const name of [...new Set(names.flat())].sort()) yield* messagesIn(session, name, givenQueue, rest);
}
