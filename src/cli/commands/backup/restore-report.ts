/** What `dpaxos restore` says of the partitions that it touches, or would touch. */
import type { RestoreOutcome } from "../../../admin/restore.js";
import { partitionLabel } from "../../../base/errors.js";
import { formatCount, quote } from "../../../base/text.js";
import { reportNegativeResult } from "../../output/exit.js";
import { printNotice, print, printJson } from "../../output/print.js";

const namesShownMax = 20;

function abbreviatedList(names: string[]): string {
  return names.slice(0, namesShownMax).map(quote).join(", ") + (names.length > namesShownMax ? " and more" : "");
}

export class RestoreReport {
  readonly names: Record<RestoreOutcome, string[]> = { done: [], before: [], exists: [], unfinished: [] };
  readonly #style: "text" | "json" | "silent";

  constructor(style: "text" | "json" | "silent") {
    this.#style = style;
  }

  /** Records a partition's outcome. It is printed at once, so that a run that is killed has said what it changed. */
  readonly add = (name: string, outcome: RestoreOutcome): void => {
    this.names[outcome].push(name);
    // A closed standard output must not end the restore.
    if (outcome === "done" && this.#style === "text") print(`Restored ${partitionLabel(name)}.`).catch(() => undefined);
  };

  async printResult(): Promise<void> {
    const { done, before, exists } = this.names;
    const earlier = before.length > 0 ? `; an earlier run has restored ${before.length} more` : "";
    if (exists.length > 0) {
      const count = formatCount(exists.length, "partition");
      reportNegativeResult(
        `left alone ${count} with keys of their own: ${abbreviatedList(exists)}; --overwrite replaces those`,
      );
    }
    await (this.#style === "json"
      ? printJson(this.#json)
      : print(`Restored ${formatCount(done.length, "partition")}${earlier}.`));
  }

  /** Prints how far a run came before it failed. */
  async printProgress(): Promise<void> {
    const { done, unfinished } = this.names;
    if (done.length + unfinished.length === 0) return;
    if (this.#style === "json") await printJson({ ...this.#json, unfinished });
    else if (unfinished.length > 0)
      printNotice(
        `These may be loaded in part, and then serve again only after another run: ${abbreviatedList(unfinished)}`,
      );
  }

  get #json(): object {
    const { done, before, exists } = this.names;
    return { restored: done.length, restoredBefore: before.length, touched: done, skipped: exists };
  }
}
