/** The leader's part in change feeds (rule 21): it attaches them, reports their backlog, and saves acknowledgements. */
import { covers, type FeedDefinition } from "../../cluster/feeds.js";
import type { Membership } from "../../cluster/membership.js";
import type { Command } from "../../kv/commands.js";
import { hasMissedWrites } from "../../kv/feeds/cursors.js";
import { hasBacklog, type AttachFeeds, type Cursor } from "../../kv/feeds/position.js";
import type { Head } from "../../kv/head.js";
import type { Descriptor } from "../../model/descriptor.js";
import type { PartitionContext } from "../partition-context.js";
import type { KvLeader } from "../paxos-state-machine.js";

type Context = Pick<PartitionContext, "cluster" | "descriptor" | "feeds">;

interface Service {
  leader: KvLeader;
  writes: { propose(commands: Command[]): void };
  /** False if the leader may soon change. */
  isSettled: boolean;
}

export function isUnattached(feed: FeedDefinition, birth: Descriptor, head: Head): boolean {
  return !head.feeds?.some((cursor) => cursor.feed === feed.id) && covers(feed, birth.name) && !head.tombstone;
}

function hasEnded({ version, feeds }: Membership, { feed }: Cursor): boolean {
  return feed <= version && !feeds?.some(({ id }) => id === feed);
}

/** The command with which a slot must begin, if the partition's feeds are not those of the membership. */
function attachmentFor(membership: Membership, birth: Descriptor, head: Head): AttachFeeds | undefined {
  const { version, feeds = [] } = membership;
  const isStale = head.feeds?.some((cursor) => hasEnded(membership, cursor));
  if (!isStale && !feeds.some((feed) => isUnattached(feed, birth, head))) return undefined;
  const attachments = feeds
    .filter((feed) => covers(feed, birth.name))
    .map(({ id, backlogBytes, from, knownByMs }) => ({ id, backlogBytes, from, knownByMs }));
  return { type: "attachFeeds", version, feeds: attachments };
}

/**
 * Whether that command cannot wait for the next write: a new feed has something to deliver from the partition, or a deleted
 * one has left a backlog.
 */
export function needsAttachment(membership: Membership, birth: Descriptor, head: Head): boolean {
  for (const feed of membership.feeds ?? []) {
    if (!isUnattached(feed, birth, head)) continue;
    if (feed.from === "state" || head.revision === birth.revision || hasMissedWrites(head, feed)) return true;
  }
  if (!head.feeds || head.tombstone) return false;
  return head.feeds.some((cursor) => hasEnded(membership, cursor) && hasBacklog(cursor.position, head.revision));
}

/** The commands of a slot, with those that its feeds need before them. */
export function withFeedCommands(context: Context, head: Head, commands: Command[]): Command[] {
  const { membership } = context.cluster;
  if (!membership.feeds && !head.feeds) return commands;
  const attachment = attachmentFor(membership, context.descriptor, head);
  const advances = context.feeds.takeAdvances(context.descriptor.id, head, "slot");
  return (attachment ?? advances) ? [...(attachment ? [attachment] : []), ...(advances ?? []), ...commands] : commands;
}

/** Call it after each step of a leader, while the cluster or the partition has feeds. */
export function advanceFeeds(
  { cluster, descriptor, feeds: table }: Context,
  { leader: { replication, machine }, writes, isSettled }: Service,
): void {
  const { head } = machine;
  if (head.tombstone) return;
  table.noteBacklog(descriptor.id, head);
  if (!replication.hasRoom) return;
  // A slot that is in flight may be the one that attaches the feed.
  const isIdle = replication.lastSlot === head.slot;
  const advances = table.takeAdvances(descriptor.id, head, isSettled ? "step" : "change");
  if (advances) writes.propose(advances);
  else if (isIdle && needsAttachment(cluster.membership, descriptor, head)) writes.propose([]);
}
