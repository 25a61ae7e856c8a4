import { openTemporaryFile } from "../../../admin/backup-file.js";
import { quote } from "../../../base/text.js";
import { write } from "../../output/print.js";

const shownMax = 20;
const heldMax = 10_000;

/** A list of partitions' names of any length. Names are sorted in batches, and all but the last batch are in a temporary file. */
export class NameList {
  length = 0;
  #held: string[] = [];
  readonly #shown: string[] = [];
  #file: ReturnType<typeof openTemporaryFile> | undefined;
  /** The offset at which each stored batch ends. */
  readonly #ends: number[] = [];

  /** The first few, for a message. */
  get abbreviated(): string {
    return this.#shown.map(quote).join(", ") + (this.length > shownMax ? " and more" : "");
  }

  add(name: string): void {
    if (this.length++ < shownMax) this.#shown.push(name);
    if (this.#held.push(name) < heldMax) return;
    const [start, bytes] = [this.#ends.at(-1) ?? 0, Buffer.from(JSON.stringify(this.#held.sort()))];
    (this.#file ??= openTemporaryFile()).medium.write(start, bytes);
    this.#ends.push(start + bytes.length);
    this.#held = [];
  }

  *batches(): Generator<string[], void> {
    for (const [index, end] of this.#ends.entries()) {
      const start = this.#ends[index - 1] ?? 0;
      if (this.#file) yield JSON.parse(this.#file.medium.read(start, end - start).toString()) as string[];
    }
    if (this.#held.length > 0) yield this.#held.sort();
  }
}

/** Writes one line of JSON, in which each `NameList` among the fields is an array. */
export async function writeJsonWithLists(fields: object, output = write): Promise<void> {
  let text = "{";
  for (const [index, [name, value]] of Object.entries<unknown>({ ...fields }).entries()) {
    text += `${index > 0 ? "," : ""}${JSON.stringify(name)}:${value instanceof NameList ? "[" : JSON.stringify(value)}`;
    if (!(value instanceof NameList)) continue;
    for (const batch of value.batches()) {
      await output(`${text === "" ? "," : text}${JSON.stringify(batch).slice(1, -1)}`);
      text = "";
    }
    text += "]";
  }
  await output(`${text}}\n`);
}
