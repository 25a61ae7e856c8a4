import { escapeInvisible } from "../../base/text.js";

/** The reader of standard output has gone, as `head` does once it has enough. That is no failure. */
export class OutputClosed extends Error {}

/** Resolves once the system has taken the bytes, so a slow reader slows the command and fills no memory. */
export function write(chunk: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(chunk, (error) => {
      if (!error) resolve();
      else if ("code" in error && error.code === "EPIPE") reject(new OutputClosed());
      else reject(new Error(`cannot write to standard output: ${error.message}`, { cause: error }));
    });
  });
}

/** Prints lines for people. Any of them may hold a user's text, which must not steer the terminal. */
export function print(...lines: string[]): Promise<void> {
  return write(lines.map((line) => `${escapeInvisible(line)}\n`).join(""));
}

export function printJson(value: unknown): Promise<void> {
  return write(`${JSON.stringify(value ?? null)}\n`);
}

/** Prints one JSON array, an item to a line, without holding it in memory. A failure leaves the array unclosed. */
export async function printJsonArray<Item>(items: AsyncIterable<Item>, toJson: (item: Item) => unknown): Promise<void> {
  let empty = true;
  for await (const item of items) {
    await write(`${empty ? "[" : ","}\n${JSON.stringify(toJson(item))}`);
    empty = false;
  }
  await write(empty ? "[]\n" : "\n]\n");
}

/** One line on standard error, where it stays out of a script's way. */
export function note(line: string): void {
  process.stderr.write(`${escapeInvisible(line)}\n`);
}
