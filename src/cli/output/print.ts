import { escapeInvisible } from "../../base/text.js";

/** The reader of standard output has gone, as `head` does once it has enough. That is no failure. */
export class OutputClosed extends Error {}

/** Writes to standard output. It resolves once the system has taken the bytes, so a slow reader causes no buffering. */
export function write(chunk: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(chunk, (error) => {
      if (!error) resolve();
      else if ("code" in error && error.code === "EPIPE") reject(new OutputClosed());
      else reject(new Error(`cannot write to standard output: ${error.message}`, { cause: error }));
    });
  });
}

/** Prints lines for people. Control characters are escaped, since a line may hold a user's text. */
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

/** Prints one line to standard error, where it does not mix with the output that scripts read. */
export function printNotice(line: string): void {
  process.stderr.write(`${escapeInvisible(line)}\n`);
}
