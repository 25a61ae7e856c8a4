/** Finds out what a command is, and whether its client may run it now. */
import { toByteString, type ByteString } from "../../base/byte-string.js";
import { usageError, type Argv, type CommandInfo } from "../../kv/redis/command.js";
import { wrongArity } from "../../kv/redis/errors.js";
import { errorReply, type Reply } from "../../kv/redis/reply.js";
import type { Client } from "./client.js";
import { executorCommandNamed } from "./executor-commands.js";
import { refusalOf } from "./out-of-scope.js";
import type { Handler, ServerCommand } from "./server-commands/server-command.js";

export type Found =
  | { kind: "data"; name: string; command: CommandInfo }
  /** `args` are for the handler, which may be a subcommand's. */
  | { kind: "server"; name: string; command: ServerCommand; handler: Handler; args: Argv }
  | { kind: "refused"; name: string; reply: Reply };

/** How much of a client's text an error repeats. */
const shownBytesMax = 128;
const untilNul = (text: ByteString, bytesMax: number): ByteString => text.slice(0, bytesMax).replace(/\0[^]*/, "");

const refused = (name: string, text: ByteString): Found => ({ kind: "refused", name, reply: errorReply(text) });
const fits = (arity: number, { length }: Argv): boolean => (arity < 0 ? length >= -arity : length === arity);

function unknownCommand([name = "", ...args]: Argv): ByteString {
  let shown = "";
  for (const arg of args)
    if (shown.length < shownBytesMax) shown += `'${untilNul(arg, shownBytesMax - shown.length)}' `;
  return `ERR unknown command '${untilNul(name, shownBytesMax)}', with args beginning with: ${shown}`;
}

function findServerCommand(command: ServerCommand, argv: Argv): Found {
  const { subcommands } = command;
  const word = subcommands && argv[1];
  if (word === undefined) {
    if (!fits(command.arity, argv)) return refused(command.name, wrongArity(command.name).message);
    return { kind: "server", name: command.name, command, handler: command, args: argv.slice(1) };
  }
  const key = word.slice(0, shownBytesMax).toLowerCase();
  const [name, handler] = [
    `${command.name}|${key}`,
    subcommands && Object.hasOwn(subcommands, key) && subcommands[key],
  ];
  if (handler && fits(handler.arity, argv)) return { kind: "server", name, command, handler, args: argv.slice(2) };
  if (handler) return refused(name, wrongArity(name).message);
  const text = `ERR unknown subcommand '${untilNul(word, shownBytesMax)}'. Try ${command.name.toUpperCase()} HELP.`;
  return { kind: "refused", name: command.name, reply: refusalOf(name) ?? errorReply(text) };
}

export function findCommand(serverCommands: ReadonlyMap<string, ServerCommand>, argv: Argv): Found {
  const name = (argv[0] ?? "").slice(0, shownBytesMax).toLowerCase();
  const own = serverCommands.get(name);
  if (own) return findServerCommand(own, argv);
  const command = executorCommandNamed(name);
  if (!command) {
    const reply = name.includes("|") ? undefined : refusalOf(name);
    return { kind: "refused", name, reply: reply ?? errorReply(unknownCommand(argv)) };
  }
  const error = usageError(command, argv);
  return error ? refused(name, error.message) : { kind: "data", name, command };
}

/** Refuses a command that the client's state does not allow. */
export function admit(client: Client, found: Found): Found {
  if (found.kind === "refused") return found;
  const runs = found.kind === "server" ? found.command.runs : undefined;
  const { principal, loginProblem } = client;
  if ((!principal || loginProblem !== undefined) && !runs?.includes("unauthenticated"))
    return refused(found.name, `NOAUTH ${toByteString(loginProblem ?? "Authentication required.")}`);
  if (client.protocol === 3 || client.subscriptionCount === 0 || runs?.includes("subscribed")) return found;
  const allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
  return refused(found.name, `ERR Can't execute '${found.name}': only ${allowed} are allowed in this context`);
}
