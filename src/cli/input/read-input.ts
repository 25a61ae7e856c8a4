import { createReadStream } from "node:fs";
import { unreadableFileError } from "../../cluster/file/text.js";
import { LimitExceededError } from "../../base/errors.js";
import { printNotice } from "../output/print.js";

export const standardInputName = "standard input";

/**
 * Reads a file, or standard input if there is no `path`. It throws past `mebibytesMax`, even if the stream never ends.
 */
export async function readInput(path: string | undefined, what: string, mebibytesMax: number): Promise<Buffer> {
  if (path === undefined && process.stdin.isTTY) printNotice(`Type the ${what}, then press Ctrl-D.`);
  const name = path ?? standardInputName;
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    const stream: AsyncIterable<Buffer> = path === undefined ? process.stdin : createReadStream(path);
    for await (const chunk of stream) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > mebibytesMax * 2 ** 20) break;
    }
  } catch (error) {
    throw unreadableFileError(name, error);
  }
  if (length > mebibytesMax * 2 ** 20) {
    throw new LimitExceededError(`${name}: the ${what} is larger than the limit of ${mebibytesMax} MiB; split it up`);
  }
  return Buffer.concat(chunks);
}
