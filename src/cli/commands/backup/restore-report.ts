/** What `dpaxos restore` says of the partitions that it touches, or would touch. */
import type { BackupChain } from "../../../admin/backup-chain.js";
import { isSelected, type RestoreOutcome, type Selection } from "../../../admin/restore.js";
import { fromByteString } from "../../../base/byte-string.js";
import { partitionLabel, type DPaxosError } from "../../../base/errors.js";
import { formatCount, quote } from "../../../base/text.js";
import { reportNegativeResult } from "../../output/exit.js";
import { printNotice, print } from "../../output/print.js";
import { NameList, writeJsonWithLists } from "./name-list.js";

const settingLabels = { rules: "the rule for", users: "the rights of" };

async function printEach(names: NameList, lineOf: (label: string) => string): Promise<void> {
  for (const batch of names.batches()) await print(...batch.map((name) => lineOf(partitionLabel(name))));
}

export class RestoreReport {
  readonly #names: Record<RestoreOutcome, NameList> = {
    done: new NameList(),
    before: new NameList(),
    exists: new NameList(),
    unfinished: new NameList(),
  };
  /** The patterns of the rules that are set, and the users whose rights are. */
  readonly #settings: Record<"rules" | "users", string[]> = { rules: [], users: [] };
  /** What the last backup could not read: with no copy in the chain, and with an older one. */
  readonly #missing = new NameList();
  readonly #outdated = new NameList();
  readonly #chain: BackupChain;
  readonly #json: boolean;
  readonly #printsAtOnce: boolean;

  constructor(chain: BackupChain, selection: Selection, { json = false, dryRun = false }) {
    this.#chain = chain;
    this.#json = json;
    this.#printsAtOnce = !json && !dryRun;
    for (const { name, hasOlderCopy } of chain.missing())
      if (isSelected(name, selection)) (hasOlderCopy ? this.#outdated : this.#missing).add(fromByteString(name));
  }

  /** Records a partition's outcome. It is printed at once, so that a run that is killed has said what it changed. */
  readonly add = (name: string, outcome: RestoreOutcome): void => {
    this.#names[outcome].add(name);
    if (outcome === "done") this.#printAtOnce(`Restored ${partitionLabel(name)}.`);
  };

  readonly addSetting = (kind: "rules" | "users", name: string): void => {
    this.#settings[kind].push(name);
    this.#printAtOnce(`Set ${settingLabels[kind]} ${quote(name)}.`);
  };

  async printResult(): Promise<void> {
    const { done, before, exists } = this.#names;
    const earlier = before.length > 0 ? `; an earlier run has restored ${before.length} more` : "";
    if (exists.length > 0) {
      const count = formatCount(exists.length, "partition");
      reportNegativeResult(
        `left alone ${count} with keys of their own: ${exists.abbreviated}; --overwrite replaces those`,
      );
    }
    for (const gap of this.#gaps) reportNegativeResult(gap);
    await (this.#json
      ? writeJsonWithLists(this.#fields)
      : print(`Restored ${formatCount(done.length, "partition")}${earlier}.`));
  }

  /** Prints how far a run came before it failed. */
  async printProgress(): Promise<void> {
    const { done, unfinished } = this.#names;
    if (done.length + unfinished.length === 0) return;
    if (this.#json) await writeJsonWithLists({ ...this.#fields, unfinished });
    else if (unfinished.length > 0)
      printNotice(
        `These may be loaded in part, and then serve again only after another run: ${unfinished.abbreviated}`,
      );
  }

  /** With a `failure` the cluster could not be asked, and the names that the flags select stand in for the exact list. */
  async printDryRun(failure: { problem: DPaxosError; chosen: NameList } | undefined): Promise<void> {
    const { files, head } = this.#chain;
    const timeOf = (atMs: number): string => new Date(Math.min(atMs, 8e15)).toISOString();
    const { problem, chosen } = failure ?? {};
    const { done, before, exists } = this.#names;
    const [touched, earlier, skipped] = chosen ? [chosen, new NameList(), new NameList()] : [done, before, exists];
    if (this.#json) {
      const sum = (field: "partitions" | "keys"): number => files.reduce((all, { totals }) => all + totals[field], 0);
      return writeJsonWithLists({
        createdAt: timeOf(head.createdAtMs),
        partitions: sum("partitions"),
        keys: sum("keys"),
        touched,
        restoredBefore: earlier.length,
        skipped,
        ...this.#otherFields,
        problem: problem ? { code: problem.code, message: problem.message, partition: problem.partition } : null,
      });
    }
    for (const { label, totals, head: own } of files) {
      const contents = `${formatCount(totals.partitions, "partition")} with ${formatCount(totals.keys, "key")}`;
      await print(`${label} is whole: ${contents}, from ${timeOf(own.createdAtMs)}.`);
    }
    for (const kind of ["users", "rules"] as const)
      for (const name of this.#settings[kind]) await print(`Would set ${settingLabels[kind]} ${quote(name)}.`);
    await printEach(touched, (label) => `${problem ? "Selects" : "Would restore"} ${label}.`);
    await printEach(earlier, (label) => `Would skip ${label}, which an earlier run has restored.`);
    await printEach(skipped, (label) => `Would skip ${label}, which has keys of its own.`);
    for (const gap of this.#gaps) printNotice(`dpaxos: ${gap}`);
    if (problem) printNotice(`The list is from the file alone, as a real run would fail now: ${problem.message}`);
  }

  /** What a backup that was taken with `--skip-unavailable` lacks. */
  get #gaps(): string[] {
    const unread = ({ length, abbreviated }: NameList, fate: string): string[] =>
      length === 0 ? [] : [`the backup could not read ${formatCount(length, "partition")}, ${fate}: ${abbreviated}`];
    return [
      ...unread(this.#missing, "of which it has nothing"),
      ...unread(this.#outdated, "for which an earlier file stands in"),
    ];
  }

  get #fields(): object {
    const { done, before, exists } = this.#names;
    return {
      restored: done.length,
      restoredBefore: before.length,
      touched: done,
      skipped: exists,
      ...this.#otherFields,
    };
  }

  get #otherFields(): object {
    return { ...this.#settings, missing: this.#missing, outdated: this.#outdated };
  }

  #printAtOnce(line: string): void {
    // A closed standard output must not end the restore.
    if (this.#printsAtOnce) print(line).catch(() => undefined);
  }
}
