/** What the arguments and replies of the blocking commands mean. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../../../kv/redis/command.js";
import { parseTimeoutMs } from "../../../kv/redis/commands/arguments.js";
import { isTagged, type Reply } from "../../../kv/redis/reply.js";

export interface BlockingPop {
  keys: ByteString[];
  /** Infinity if it waits for ever. */
  timeoutMs: number;
  /** Whether it moves its element to another list, where it is safe whatever becomes of the client. */
  isMove: boolean;
  /** The same command on one of its keys. */
  onKey(key: ByteString): Argv;
  /** The command that puts back the elements of a reply. */
  undo(reply: Reply): Argv | undefined;
}

function textsIn(reply: Reply): ByteString[] {
  if (typeof reply === "string") return [reply];
  if (Array.isArray(reply)) return reply.flatMap(textsIn);
  if (!isTagged(reply)) return [];
  return "items" in reply ? textsIn(reply.items) : reply.type === "double" ? [reply.text] : [];
}

/** `end` is the end of the list from which the elements were taken, or undefined for a sorted set. */
function undoPop(reply: Reply, end: "l" | "r" | undefined): Argv | undefined {
  const [key, ...texts] = textsIn(reply);
  if (key === undefined) return undefined;
  // Reversed, a sorted set's members each follow their score.
  return [...(end ? [`${end}push`, key] : ["zadd", key, "nx"]), ...texts.reverse()];
}

function timeoutIn(text: ByteString | undefined): number {
  try {
    return parseTimeoutMs(text) || Infinity;
  } catch {
    // The first try reports it, in its place among the command's other errors.
    return 0;
  }
}

/** It takes any arguments that fit the arity. The executor finds the wrong ones. */
export function describePop(argv: Argv): BlockingPop {
  const name = (argv[0] ?? "").toLowerCase();
  const last = argv.at(-1) ?? "";
  if (name === "blmove" || name === "brpoplpush")
    return {
      keys: argv.slice(1, 2),
      timeoutMs: timeoutIn(last),
      isMove: true,
      onKey: () => argv,
      undo: () => undefined,
    };
  const isSorted = name.startsWith("bz");
  if (!name.endsWith("mpop")) {
    return {
      keys: [...new Set(argv.slice(1, -1))],
      timeoutMs: timeoutIn(last),
      isMove: false,
      onKey: (key) => [name, key, last],
      undo: (reply) => undoPop(reply, isSorted ? undefined : name === "blpop" ? "l" : "r"),
    };
  }
  const keysEnd = 3 + Math.max(0, Number(argv[2]) || 0);
  const options = argv.slice(keysEnd);
  return {
    keys: [...new Set(argv.slice(3, keysEnd))],
    timeoutMs: timeoutIn(argv[1]),
    isMove: false,
    onKey: (key) => [name, argv[1] ?? "", "1", key, ...options],
    undo: (reply) => undoPop(reply, isSorted ? undefined : options[0]?.toLowerCase() === "left" ? "l" : "r"),
  };
}
