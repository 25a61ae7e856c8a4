/** What clients send when they connect, and to check that a connection lives. */
import { fromByteString, toByteString, type ByteString } from "../../../base/byte-string.js";
import { DeniedError } from "../../../base/errors.js";
import type { Argv } from "../../../kv/redis/command.js";
import { RedisError, syntaxError, wrongArity } from "../../../kv/redis/errors.js";
import { ok, type Reply } from "../../../kv/redis/reply.js";
import { looksSigned } from "../../../security/signed-tokens.js";
import type { Principal } from "../../principal.js";
import type { Client } from "../client.js";
import { checkLabel } from "./client-commands.js";
import { redisVersion } from "./info.js";
import { integerIn, mapOf, type ServerCommand } from "./server-command.js";

const wrongPassword = "WRONGPASS invalid username-password pair or user is disabled.";

/** The password is a token. The name is `default`, or that of the token's user. */
async function authenticate(client: Client, name: ByteString, password: ByteString): Promise<void> {
  const { authenticator, backend, isOpen } = client.host;
  if (isOpen && name === "default" && !looksSigned(password)) return;
  let principal: Principal;
  try {
    principal = await authenticator.authenticate(fromByteString(password), () => Promise.resolve(backend));
  } catch (error) {
    if (!(error instanceof DeniedError)) throw error;
    throw new RedisError(looksSigned(password) ? `WRONGPASS ${toByteString(error.message)}` : wrongPassword);
  }
  if (name !== "default" && name !== (principal.role === "operator" ? "operator" : principal.user)) {
    backend.noteRefusal(null, "the token is another user's");
    throw new RedisError(wrongPassword);
  }
  client.logIn(principal);
}

async function auth(client: Client, args: Argv): Promise<Reply> {
  const password = args.at(-1) ?? "";
  if (args.length > 2) throw syntaxError();
  if (args.length === 1 && client.host.isOpen && !looksSigned(password)) {
    throw new RedisError(
      "ERR AUTH <password> called without any password configured for the default user. " +
        "Are you sure your configuration is correct?",
    );
  }
  await authenticate(client, args.at(-2) ?? "default", password);
  return ok;
}

async function hello(client: Client, [version, ...options]: Argv): Promise<Reply> {
  const protocol =
    version === undefined ? client.protocol : integerIn(version, "Protocol version is not an integer or out of range");
  if (protocol !== 2 && protocol !== 3) throw new RedisError("NOPROTO unsupported protocol version");
  let [credentials, name]: [ByteString[] | undefined, ByteString | undefined] = [undefined, undefined];
  for (let option = options.shift(); option !== undefined; option = options.shift()) {
    if (option.toLowerCase() === "auth" && options.length >= 2) credentials = options.splice(0, 2);
    else if (option.toLowerCase() === "setname" && options.length >= 1) name = checkLabel(options.shift() ?? "");
    else throw new RedisError(`ERR Syntax error in HELLO option '${option.slice(0, 128)}'`);
  }
  if (credentials) await authenticate(client, credentials[0] ?? "", credentials[1] ?? "");
  if (!client.principal) {
    throw new RedisError(
      "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> " +
        "option can be used to authenticate the client and select the RESP protocol version at the same time",
    );
  }
  client.protocol = protocol;
  client.labels.name = name ?? client.labels.name;
  const { id } = client;
  return mapOf({
    server: "redis",
    version: redisVersion,
    proto: protocol,
    id,
    mode: "cluster",
    role: "master",
    modules: [],
  });
}

function ping(client: Client, [text, ...rest]: Argv): Reply {
  if (rest.length > 0) throw wrongArity("ping");
  if (client.protocol === 2 && client.subscriptionCount > 0) return ["pong", text ?? ""];
  return text ?? { type: "status", text: "PONG" };
}

function select(_client: Client, [index]: Argv): Reply {
  if (integerIn(index) === 0) return ok;
  throw new RedisError("ERR DB index is out of range: other databases are out of scope in dpaxos; use database 0");
}

function reset(client: Client): Reply {
  client.reset();
  return { type: "status", text: "RESET" };
}

const group = "connection";
const always = ["unauthenticated", "subscribed", "unqueued"] as const;

export const connectionCommands: ServerCommand[] = [
  { name: "auth", group, arity: -2, runs: ["unauthenticated"], run: auth },
  { name: "hello", group, arity: -1, runs: ["unauthenticated"], run: hello },
  { name: "ping", group, arity: -1, runs: ["subscribed"], run: ping },
  { name: "echo", group, arity: 2, run: (_client, [text = ""]) => text },
  { name: "select", group, arity: 2, run: select },
  { name: "quit", group, arity: -1, runs: always, run: ({ link }) => (link.quit(), ok) },
  { name: "reset", group, arity: 1, runs: always, run: reset },
];
