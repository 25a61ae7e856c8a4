/** Creates, deletes and lists feeds. These are tasks, so the simulator runs them too. */
import { fromByteString } from "../../base/byte-string.js";
import {
  ConflictError,
  errorOf,
  InvalidArgumentError,
  LimitExceededError,
  UnavailableError,
} from "../../base/errors.js";
import { attempt, forEachConcurrently, sleep, wait, type Task } from "../../base/task.js";
import { quote } from "../../base/text.js";
import { feedLimits, type FeedDefinition } from "../../cluster/feeds.js";
import type { Membership } from "../../cluster/membership.js";
import { Topology } from "../../cluster/topology.js";
import { changeMembership } from "../../directory/cluster-info.js";
import { removeAllNotices } from "../../directory/deletion-notices.js";
import type { ClusterConnection, RpcClient } from "../../rpc/rpc-client.js";
import type { Answer, AnswerOf } from "../../wire/requests.js";
import { requireVersion2 } from "../cluster-version.js";

/** A node that is in touch hears of a new feed well within this time. */
const knownWithinMs = 1500;
/** The nodes' clocks, and the client's idea of them, differ by less than this. */
const clockMarginMs = 1500;
const askTimeoutMs = 1000;

type FeedSettings = Pick<FeedDefinition, "name" | "prefix" | "from" | "backlogBytes">;
type FeedReport = AnswerOf<"feeds">["feeds"][number];

/** Asks each node once, and returns the answers of those that know a membership. Throws a refusal. */
function* askNodes(rpc: RpcClient, nodes: string[]): Task<AnswerOf<"feeds">[]> {
  const answers: AnswerOf<"feeds">[] = [];
  yield* forEachConcurrently(nodes, Math.max(1, nodes.length), function* (node) {
    const answer = yield* wait<Answer | undefined>((done) => {
      rpc.ask(node, { type: "listFeeds" }, askTimeoutMs, done);
      return undefined;
    });
    if (answer?.type === "refused") throw errorOf(answer.code, answer.message);
    if (answer?.type === "feeds") answers.push(answer);
  });
  return answers;
}

/** The feeds in the latest membership that a node knows, with their backlogs added up over the nodes that answer. */
export function* listFeeds(connection: ClusterConnection, timeoutMs: number): Task<FeedReport[]> {
  const { rpc } = connection;
  const deadlineMs = rpc.clock.monotonicMs() + timeoutMs;
  yield* requireVersion2(rpc, "a feed", timeoutMs);
  for (;;) {
    const answers = yield* askNodes(rpc, connection.topology.nodes);
    const [latest] = answers.sort((a, b) => b.version - a.version);
    if (latest) return latest.feeds.map((feed) => withTotals(feed, answers));
    if (rpc.clock.monotonicMs() > deadlineMs) throw new UnavailableError(`no node answered in ${timeoutMs} ms`);
    yield* sleep(rpc.clock, 100);
  }
}

function withTotals(feed: FeedReport, answers: AnswerOf<"feeds">[]): FeedReport {
  const parts = answers.flatMap(({ feeds }) => feeds.filter(({ id }) => id === feed.id));
  const waiting = parts.reduce((sum, part) => sum + part.waiting, 0);
  return { ...feed, waiting, lagMs: Math.max(...parts.map(({ lagMs }) => lagMs)) };
}

export function* findFeed(connection: ClusterConnection, name: string, timeoutMs: number): Task<FeedReport> {
  const feed = (yield* listFeeds(connection, timeoutMs)).find((each) => each.name === name);
  if (feed) return feed;
  throw new InvalidArgumentError(
    `there is no feed ${quote(name)} that this user may read; "dpaxos feed list" shows the feeds, and "dpaxos feed create" makes one`,
  );
}

function checkSame(feed: FeedDefinition, { name, prefix, from, backlogBytes }: FeedSettings): void {
  if (feed.prefix === prefix && feed.from === from && feed.backlogBytes === backlogBytes) return;
  const settings = `prefix ${quote(fromByteString(feed.prefix))}, from "${feed.from}" and backlogBytes ${feed.backlogBytes}`;
  throw new ConflictError(`the feed ${quote(name)} exists with ${settings}; delete it first, or choose another name`);
}

/** Returns whether it has made the feed. Either way, the feed has every write that begins after this has ended. */
export function* createFeed(connection: ClusterConnection, settings: FeedSettings, timeoutMs: number): Task<boolean> {
  const { rpc } = connection;
  const named = ({ feeds }: Membership): FeedDefinition | undefined =>
    feeds?.find(({ name }) => name === settings.name);
  let created: FeedDefinition | undefined;
  const add = (membership: Membership): Membership | undefined => {
    const { feeds = [], version } = membership;
    if (named(membership)) return undefined;
    if (feeds.length >= feedLimits.feeds)
      throw new LimitExceededError(`the cluster has ${feeds.length} feeds, which is the limit; delete one first`);
    const createdAtMs = rpc.transport.timeMs();
    created = { ...settings, id: version + 1, createdAtMs, knownByMs: createdAtMs + knownWithinMs };
    return { ...membership, feeds: [...feeds, created] };
  };
  const before = yield* changeMembership(connection, "feeds", add, timeoutMs);
  const existing = named(before);
  if (existing) checkSame(existing, settings);
  const feed = existing ?? created;
  if (feed) yield* awaitKnown(rpc, new Topology(before.zones).nodes, feed);
  return !existing;
}

/**
 * Waits until every node has stored the feed, or else until `knownByMs` has passed. A partition that is written after that
 * time by a leader that has not heard of the feed takes those writes from its history once it has.
 */
function* awaitKnown(rpc: RpcClient, nodes: string[], { id, knownByMs }: FeedDefinition): Task<void> {
  while (rpc.transport.timeMs() <= knownByMs + clockMarginMs) {
    const answers = yield* askNodes(rpc, nodes);
    if (answers.filter(({ version }) => version >= id).length === nodes.length) return;
    yield* sleep(rpc.clock, 10);
  }
}

/** Returns whether there was such a feed. */
export function* deleteFeed(connection: ClusterConnection, name: string, timeoutMs: number): Task<boolean> {
  const remove = (membership: Membership): Membership | undefined => {
    const feeds = membership.feeds?.filter((feed) => feed.name !== name);
    if (feeds?.length === membership.feeds?.length) return undefined;
    return { ...membership, feeds: feeds?.length ? feeds : undefined };
  };
  const before = yield* changeMembership(connection, "feeds", remove, timeoutMs);
  const feed = before.feeds?.find((each) => each.name === name);
  // A notice that stays behind takes a little room, and does no other harm.
  if (feed) yield* attempt(removeAllNotices(connection.rpc, feed.id));
  return feed !== undefined;
}
