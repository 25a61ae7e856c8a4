import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { z } from "zod";
import { explainFailure, hasErrorCode } from "../../../admin/errors.js";
import { InvalidArgumentError } from "../../../base/errors.js";

/** `FILE.progress`, in which an import or an export notes how far it is, for `--resume`. */
export class ResumeFile<Position> {
  readonly path: string;
  readonly #run: string;
  readonly #schema: z.ZodType<{ run: string; position: Position }>;

  /** `run` holds all that must be the same for a later run to go on from this one. */
  constructor(file: string, run: object, position: z.ZodType<Position>) {
    this.path = `${file}.progress`;
    this.#run = JSON.stringify(run);
    this.#schema = z.object({ run: z.string(), position });
  }

  /** Undefined if no run was interrupted. */
  read(): Position | undefined {
    const text = explainFailure(`read ${this.path}`, () => {
      try {
        return readFileSync(this.path, "utf8");
      } catch (error) {
        if (hasErrorCode(error, "ENOENT")) return undefined;
        throw error;
      }
    });
    if (text === undefined) return undefined;
    const saved = this.#parse(text);
    if (saved?.run === this.#run) return saved.position;
    const cause = saved ? "is from a run with another file, cluster or flags" : "is damaged";
    throw new InvalidArgumentError(`${this.path} ${cause}; leave --resume out to start again`);
  }

  /** Returns false if it cannot be written, as beside an input in a read-only directory. */
  save(position: Position): boolean {
    const temporary = `${this.path}.${process.pid}`;
    try {
      writeFileSync(temporary, `${JSON.stringify({ run: this.#run, position })}\n`, { mode: 0o600, flag: "wx" });
      renameSync(temporary, this.path);
      return true;
    } catch {
      rmSync(temporary, { force: true });
      return false;
    }
  }

  remove(): void {
    explainFailure(`remove ${this.path}`, () => rmSync(this.path, { force: true }));
  }

  #parse(text: string): { run: string; position: Position } | undefined {
    try {
      return this.#schema.parse(JSON.parse(text));
    } catch {
      return undefined;
    }
  }
}
