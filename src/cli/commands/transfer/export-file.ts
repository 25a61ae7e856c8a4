import { closeSync, constants, fstatSync, fsyncSync, openSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { z } from "zod";
import { explainFailure } from "../../../admin/errors.js";
import { FileMedium } from "../../../admin/file-medium.js";
import { countSchema } from "../../../base/encoding.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import { resolveFileTarget } from "../../../base/file-target.js";
import { ResumeFile } from "./resume-file.js";

const checkpointEveryMs = 1000;

/** How far an export is: the last partition that is written whole, and the counts up to there. */
const positionSchema = z.object({
  after: z.string().optional(),
  partitions: countSchema,
  records: countSchema,
  bytes: countSchema,
  skippedRedisKeys: countSchema,
  skippedMessages: countSchema,
});
export type ExportPosition = z.infer<typeof positionSchema>;

function withDescriptor<T>(path: string, use: (descriptor: number) => T): T {
  const descriptor = openSync(path, "r");
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Refuses to replace a file that is neither empty nor like an export, since it was probably named by mistake. */
function checkReplaceable(path: string): void {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) === 0) return;
  const start = withDescriptor(path, (descriptor) => new FileMedium(descriptor, path).read(0, 64).toString());
  if (!/^(\{"partition":|partition,key,value,valueBase64,)/.test(start))
    throw new InvalidArgumentError(`${path} exists and is not an export; choose another name`);
}

/** An export's file. It is `FILE.partial` until it is whole, and an interrupted run leaves that for the next. */
export class ExportFile {
  /** Where an earlier run stopped, if this one resumes it. */
  readonly resumed: ExportPosition | undefined;
  readonly #path: string;
  readonly #target: string;
  readonly #descriptor: number;
  readonly #medium: FileMedium;
  readonly #resumeFile: ResumeFile<ExportPosition>;
  #bytes: number;
  #savedAtMs = performance.now();

  /** `run` holds all that must be the same for a later run to resume this one. */
  constructor(path: string, run: object, resumes: boolean) {
    this.#path = path;
    this.#target = this.#explain(() => resolveFileTarget(path));
    this.#explain(() => checkReplaceable(path));
    const partial = `${this.#target}.partial`;
    this.#resumeFile = new ResumeFile(this.#target, run, positionSchema);
    this.resumed = resumes ? this.#resumeFile.read() : undefined;
    this.#bytes = this.resumed?.bytes ?? 0;
    if (!this.resumed) this.#resumeFile.remove();
    this.#descriptor = this.#explain(() => {
      if (!this.resumed) rmSync(partial, { force: true });
      return openSync(partial, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
    });
    if (fstatSync(this.#descriptor).size < this.#bytes)
      throw new InvalidArgumentError(`${partial} lacks what the earlier run wrote; leave --resume out to start again`);
    this.#medium = new FileMedium(this.#descriptor, path);
    this.#medium.truncate(this.#bytes);
  }

  write(bytes: Buffer): void {
    this.#medium.write(this.#bytes, bytes);
    this.#bytes += bytes.length;
  }

  /** Notes the position now and then, once all before it is on disk. */
  checkpoint(position: ExportPosition): void {
    if (performance.now() - this.#savedAtMs >= checkpointEveryMs) this.#save(position);
  }

  finish(): void {
    this.#sync();
    this.#explain(() => {
      renameSync(`${this.#target}.partial`, this.#target);
      withDescriptor(dirname(this.#target), fsyncSync);
    });
    this.#resumeFile.remove();
    closeSync(this.#descriptor);
  }

  /** Ends a run that has failed. If it has written no partition, it leaves nothing behind. */
  abandon(position: ExportPosition): void {
    try {
      if (position.partitions > 0) this.#save(position);
      else rmSync(`${this.#target}.partial`, { force: true });
    } catch {
      // The disk may be what has failed. The last checkpoint then stands.
    }
    closeSync(this.#descriptor);
  }

  #save(position: ExportPosition): void {
    this.#sync();
    this.#resumeFile.save(position);
    this.#savedAtMs = performance.now();
  }

  #sync(): void {
    this.#medium.flush();
    this.#explain(() => fsyncSync(this.#descriptor));
  }

  #explain<T>(action: () => T): T {
    return explainFailure(`write ${this.#path}`, action);
  }
}
