/** `CLIENT`. A client sees, and can end, only the connections of its own user at this node. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../../../kv/redis/command.js";
import { RedisError, syntaxError } from "../../../kv/redis/errors.js";
import { errorReply, nullArray, ok, type Reply } from "../../../kv/redis/reply.js";
import type { Client } from "../client.js";
import { refusalOf } from "../out-of-scope.js";
import { Frames, type Outcome } from "../outcome.js";
import { integerIn, mapOf, withSubcommands } from "./server-command.js";

const labelBytesMax = 1024;

export function checkLabel(text: ByteString, what = "Client names"): ByteString {
  if (/[^!-~]/.test(text)) throw new RedisError(`ERR ${what} cannot contain spaces, newlines or special characters.`);
  if (text.length > labelBytesMax) throw new RedisError(`ERR ${what} cannot be longer than ${labelBytesMax} bytes.`);
  return text;
}

/** A device shares its user with other devices, so it sees only itself. */
function visibleTo(client: Client): Client[] {
  const { principal, host } = client;
  if (principal?.token?.scope) return [client];
  const all = [...host.clients.values()];
  return principal?.role === "operator" ? all : all.filter((other) => other.principal?.user === principal?.user);
}

function describe(client: Client): string {
  const { link, labels, subscriptions, block } = client;
  const secondsSince = (atMs: number): number => Math.floor((performance.now() - atMs) / 1000);
  const flags = (client.subscriptionCount > 0 ? "P" : "") + (block ? "x" : "") + (client.unblock ? "b" : "");
  const fields = {
    ...{ id: client.id, addr: link.addresses[0], laddr: link.addresses[1], fd: client.id, name: labels.name },
    ...{ age: secondsSince(client.connectedAtMs), idle: secondsSince(client.activeAtMs), flags: flags || "N", db: 0 },
    ...{ sub: subscriptions.channel.size, psub: subscriptions.pattern.size, ssub: subscriptions.shard.size },
    ...{ multi: block?.commands.length ?? -1, qbuf: link.unreadBytes, "qbuf-free": 0, "argv-mem": 0 },
    ...{ "multi-mem": block?.bytes ?? 0, rbs: 0, rbp: 0, obl: 0, oll: 0, omem: link.unsentBytes },
    ...{ "tot-mem": link.unreadBytes + link.unsentBytes, events: "r", cmd: client.lastCommand, user: client.user },
    ...{ redir: -1, resp: client.protocol, "lib-name": labels["lib-name"], "lib-ver": labels["lib-ver"] },
  };
  const pairs = Object.entries(fields).map(([name, value]) => `${name}=${value}`);
  return `${pairs.join(" ")}\n`;
}

function typeFilter(given: ByteString): (client: Client) => boolean {
  const type = given.toLowerCase();
  if (!["normal", "pubsub", "master", "replica", "slave"].includes(type))
    throw new RedisError(`ERR Unknown client type '${given.slice(0, 128)}'`);
  return ({ subscriptionCount }) => type === (subscriptionCount > 0 ? "pubsub" : "normal");
}

function list(client: Client, [option, ...values]: Argv): Reply {
  let clients = visibleTo(client);
  if (option?.toLowerCase() === "type" && values.length === 1) clients = clients.filter(typeFilter(values[0] ?? ""));
  else if (option?.toLowerCase() === "id" && values.length > 0) {
    const ids = new Set(values.map((id) => integerIn(id, "Invalid client ID")));
    clients = clients.filter(({ id }) => ids.has(id));
  } else if (option !== undefined) throw syntaxError();
  return { type: "verbatim", text: clients.map(describe).join("") };
}

function killFilter(name: string, value: ByteString): (client: Client) => boolean {
  if (name === "type") return typeFilter(value);
  if (name === "user") return ({ user }) => user === value;
  if (name === "addr" || name === "laddr") return ({ link }) => link.addresses[name === "addr" ? 0 : 1] === value;
  if (name !== "id") throw syntaxError();
  const problem = "client-id should be greater than 0";
  const wanted = integerIn(value, problem);
  if (wanted < 1) throw new RedisError(`ERR ${problem}`);
  return ({ id }) => id === wanted;
}

function kill(client: Client, given: Argv): Reply {
  const isOldForm = given.length === 1;
  const args = isOldForm ? ["addr", ...given, "skipme", "no"] : given;
  if (args.length % 2 === 1) throw syntaxError();
  let [victims, skipsSelf] = [visibleTo(client), true];
  for (let at = 0; at < args.length; at += 2) {
    const [name = "", value = ""] = [args[at]?.toLowerCase(), args[at + 1]];
    if (name === "skipme" && /^(yes|no)$/i.test(value)) skipsSelf = value.toLowerCase() === "yes";
    else victims = victims.filter(killFilter(name, value));
  }
  if (skipsSelf) victims = victims.filter((victim) => victim !== client);
  for (const victim of victims) victim.link[victim === client ? "quit" : "drop"]();
  if (isOldForm && victims.length === 0) throw new RedisError("ERR No such client");
  return isOldForm ? ok : victims.length;
}

function unblock(client: Client, [given, reason = "timeout", ...rest]: Argv): Reply {
  if (rest.length > 0) throw syntaxError();
  if (!/^(timeout|error)$/i.test(reason)) throw new RedisError("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  const wanted = integerIn(given);
  const end = visibleTo(client).find(({ id }) => id === wanted)?.unblock;
  end?.(reason.toLowerCase() === "error" ? errorReply("UNBLOCKED client unblocked via CLIENT UNBLOCK") : nullArray);
  return end ? 1 : 0;
}

function setReplies(client: Client, [given = ""]: Argv): Outcome {
  const mode = given.toLowerCase();
  if (mode !== "on" && mode !== "off" && mode !== "skip") throw syntaxError();
  if (mode !== "skip" || client.replies !== "off") client.replies = mode;
  return mode === "on" ? ok : new Frames("");
}

function setInfo({ labels }: Client, [given = "", value = ""]: Argv): Reply {
  const name = given.toLowerCase();
  if (name !== "lib-name" && name !== "lib-ver")
    throw new RedisError(`ERR Unrecognized option '${given.slice(0, 128)}'`);
  labels[name] = checkLabel(value, name);
  return ok;
}

/** Nothing is ever evicted, so either setting holds. */
function acceptSwitch(_client: Client, [value = ""]: Argv): Reply {
  if (/^(on|off)$/i.test(value)) return ok;
  throw syntaxError();
}

export const clientCommand = withSubcommands("client", "connection", {
  id: { arity: 2, run: ({ id }) => id },
  getname: { arity: 2, run: ({ labels }) => (labels.name === "" ? null : labels.name) },
  setname: { arity: 3, run: ({ labels }, [name = ""]) => ((labels.name = checkLabel(name)), ok) },
  setinfo: { arity: 4, run: setInfo },
  info: { arity: 2, run: (client) => ({ type: "verbatim", text: describe(client) }) },
  list: { arity: -2, run: list },
  kill: { arity: -3, run: kill },
  unblock: { arity: -3, run: unblock },
  reply: { arity: 3, run: setReplies },
  "no-evict": { arity: 3, run: acceptSwitch },
  unpause: { arity: 2, run: () => ok },
  tracking: {
    arity: -3,
    run: (_client, [mode = ""]) => (/^off$/i.test(mode) ? ok : (refusalOf("client|tracking") ?? null)),
  },
  trackinginfo: { arity: 2, run: () => mapOf({ flags: { type: "set", items: ["off"] }, redirect: -1, prefixes: [] }) },
  getredir: { arity: 2, run: () => -1 },
});
