/** The commands that publish and subscribe. */
import { setTimeout as sleep } from "node:timers/promises";
import type { ByteString } from "../../../base/byte-string.js";
import { DeniedError, UnavailableError } from "../../../base/errors.js";
import { allKeys, oneKey, type Argv } from "../../../kv/redis/command.js";
import { RedisError } from "../../../kv/redis/errors.js";
import type { Reply } from "../../../kv/redis/reply.js";
import type { Member } from "../../../node/member.js";
import type { Client } from "../client.js";
import { Frames } from "../outcome.js";
import { encodePush } from "../resp/encoder.js";
import { withSubcommands, type Handler, type ServerCommand } from "../server-commands/server-command.js";
import { matchesChannel } from "./bounded-match.js";
import { channelProblem } from "./channel-rights.js";
import type { SubscriptionKind } from "./subscriber.js";

const group = "pubsub";
const letterOf = { channel: "", pattern: "p", shard: "s" };

function memberFor({ host }: Client): Member {
  const member = host.member();
  if (!member) throw new UnavailableError(host.problem() ?? "this node is no member");
  if (member.cluster.clusterVersion >= 2) return member;
  throw new RedisError('ERR publish and subscribe need cluster version 2; see "dpaxos upgrade status"');
}

function checkLength(what: string, text: ByteString, bytesMax: number): void {
  if (text.length > bytesMax)
    throw new RedisError(`ERR the ${what} has ${text.length} bytes; the limit is ${bytesMax}`);
}

function checkChannel({ host, principal }: Client, member: Member, right: "read" | "write", name: ByteString): void {
  checkLength("channel's name", name, host.limits.channelBytesMax);
  const cause = principal ? channelProblem(member.rights, principal, right, name) : "the client has not authenticated";
  if (cause === undefined) return;
  host.backend.noteRefusal(principal?.user ?? null, cause);
  throw new DeniedError(cause);
}

function confirmation(client: Client, kind: SubscriptionKind, verb: string, name: ByteString | null): ByteString {
  const { channel, pattern, shard } = client.subscriptions;
  const count = kind === "shard" ? shard.size : channel.size + pattern.size;
  return encodePush([letterOf[kind] + verb, name, count], client.protocol);
}

async function subscribe(client: Client, kind: SubscriptionKind, names: Argv): Promise<Frames> {
  const [{ channels, limits }, member] = [client.host, memberFor(client)];
  for (const name of names) {
    if (kind === "pattern") checkLength("pattern", name, limits.patternBytesMax);
    else checkChannel(client, member, "read", name);
  }
  await channels.askForMessages(member);
  channels.checkRoom(client, kind, names);
  let text = "";
  for (const name of names) {
    channels.add(client, kind, name);
    text += confirmation(client, kind, "subscribe", name);
  }
  return new Frames(text);
}

function unsubscribe(client: Client, kind: SubscriptionKind, given: Argv): Frames {
  const names = given.length > 0 ? given : [...client.subscriptions[kind]];
  let text = names.length === 0 ? confirmation(client, kind, "unsubscribe", null) : "";
  for (const name of names) {
    client.host.channels.remove(client, kind, name);
    text += confirmation(client, kind, "unsubscribe", name);
  }
  return new Frames(text);
}

/** As in a Redis Cluster, the reply counts the subscribers at this node. */
function publish(client: Client, [channel = "", text = ""]: Argv, isSharded: boolean): Reply | Promise<Reply> {
  const [{ channels, limits }, member] = [client.host, memberFor(client)];
  checkChannel(client, member, "write", channel);
  checkLength("message", text, limits.messageBytesMax);
  const send = (): Reply => {
    const message = { channel, payload: Buffer.from(text, "latin1"), isSharded };
    memberFor(client).redis.publish(message);
    return channels.deliver(message);
  };
  const waitMs = channels.charge(member, client.principal?.user ?? "", channel.length + text.length);
  return waitMs > 0 ? sleep(waitMs, undefined, { ref: false }).then(send) : send();
}

function listChannels(kind: SubscriptionKind, word: string): Handler {
  const run = (client: Client, [pattern, ...rest]: Argv): Reply => {
    const { channels, limits } = client.host;
    if (rest.length > 0)
      throw new RedisError(`ERR unknown subcommand or wrong number of arguments for '${word}'. Try PUBSUB HELP.`);
    checkLength("pattern", pattern ?? "", limits.patternBytesMax);
    return [...channels.subscribers[kind].keys()].filter(
      (name) => channels.mayRead(client, name) && (pattern === undefined || matchesChannel(pattern, name)),
    );
  };
  return { arity: -2, run };
}

function countSubscribers(kind: SubscriptionKind): Handler {
  const run = (client: Client, names: Argv): Reply => {
    const { channels } = client.host;
    const countOf = (name: ByteString): number => channels.subscribers[kind].get(name)?.size ?? 0;
    return names.flatMap((name) => [name, channels.mayRead(client, name) ? countOf(name) : 0]);
  };
  return { arity: -2, run };
}

function subscriptionCommands(kind: SubscriptionKind): ServerCommand[] {
  const shared = { group, runs: ["subscribed"], keys: kind === "shard" ? allKeys : undefined } as const;
  const letter = letterOf[kind];
  return [
    { ...shared, name: `${letter}subscribe`, arity: -2, run: (client, args) => subscribe(client, kind, args) },
    { ...shared, name: `${letter}unsubscribe`, arity: -1, run: (client, args) => unsubscribe(client, kind, args) },
  ];
}

export const pubsubCommands: ServerCommand[] = [
  ...subscriptionCommands("channel"),
  ...subscriptionCommands("pattern"),
  ...subscriptionCommands("shard"),
  { name: "publish", group, arity: 3, run: (client, args) => publish(client, args, false) },
  { name: "spublish", group, arity: 3, keys: oneKey, run: (client, args) => publish(client, args, true) },
  withSubcommands("pubsub", group, {
    channels: listChannels("channel", "CHANNELS"),
    shardchannels: listChannels("shard", "SHARDCHANNELS"),
    numsub: countSubscribers("channel"),
    shardnumsub: countSubscribers("shard"),
    numpat: { arity: 2, run: ({ host }) => host.channels.subscribers.pattern.size },
  }),
];
