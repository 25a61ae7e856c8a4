import { createReadStream, fstatSync, statSync, type Stats } from "node:fs";
import { isatty } from "node:tty";
import { explainFailure } from "../../../admin/errors.js";
import { readRecords } from "../../../admin/transfer/read-records.js";
import type { FileFormat, ParsedRecord } from "../../../admin/transfer/record.js";
import { DPaxosError, InvalidArgumentError, messageOf } from "../../../base/errors.js";
import { isSameFile, specialKindOf } from "../../../base/file-target.js";

const ignoredMax = 20;

/** The file or the stream that an import reads. */
export class ImportSource {
  readonly label: string;
  /** Set for an ordinary file, which can be read twice. */
  readonly file: Stats | undefined;
  /** How many bytes the present pass has read. */
  bytesRead = 0;
  /** The first few columns or properties that are no fields. */
  readonly ignored = new Set<string>();
  readonly #path: string | undefined;
  readonly #format: FileFormat | undefined;

  constructor(path: string, format: FileFormat | undefined) {
    if (path === "") throw new InvalidArgumentError("name a file, or - for standard input");
    const stats = path === "-" ? undefined : explainFailure(`read ${path}`, () => statSync(path));
    const isStandardInput = !stats || (!stats.isFile() && isSameFile(stats, fstatSync(0)));
    if (isStandardInput && isatty(0))
      throw new InvalidArgumentError("standard input is a terminal; name a file, or use a pipe");
    if (!isStandardInput && !stats.isFile() && !stats.isFIFO())
      throw new InvalidArgumentError(`${path} is not a file but ${specialKindOf(stats) ?? ""}`);
    this.label = stats ? path : "standard input";
    this.file = stats?.isFile() ? stats : undefined;
    this.#path = isStandardInput ? undefined : path;
    this.#format = format;
  }

  read(signal?: AbortSignal): AsyncGenerator<ParsedRecord[], void> {
    return readRecords(this.#chunks(signal), this.#format, (name) => {
      if (this.ignored.size < ignoredMax) this.ignored.add(name);
    });
  }

  /** Names a bad record. */
  describe(line: number, problem: string): string {
    return `${this.label}:${line}: ${problem}`;
  }

  async *#chunks(signal: AbortSignal | undefined): AsyncGenerator<Buffer, void> {
    const stream = this.#path === undefined ? process.stdin : createReadStream(this.#path);
    const stop = (): void => void stream.destroy();
    signal?.addEventListener("abort", stop);
    this.bytesRead = 0;
    try {
      for await (const chunk of stream as AsyncIterable<Buffer>) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
    } catch (error) {
      signal?.throwIfAborted();
      throw error instanceof DPaxosError
        ? error
        : new InvalidArgumentError(`cannot read ${this.label}: ${messageOf(error)}`);
    } finally {
      signal?.removeEventListener("abort", stop);
    }
  }
}
