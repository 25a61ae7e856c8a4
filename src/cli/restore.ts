import type { Restored } from "../admin/restore.js";
import { quote } from "../cluster/file-text.js";
import { InvalidArgumentError } from "../errors.js";
import { counted } from "../wording.js";
import { withSession } from "./connection.js";
import { answerNo } from "./exit.js";
import { defineCommand, parseList, textOption, withConnection } from "./options.js";
import { print, printJson } from "./output.js";
import { choicesOf, policyOptions } from "./partition/policy-options.js";

const namesShownMax = 20;

function parseZoneMap(given: unknown): Map<string, string> {
  return new Map(
    parseList("--map", given).map((pair) => {
      const [from, to, more] = pair.split("=");
      if (from && to && more === undefined) return [from, to];
      throw new InvalidArgumentError(`--map takes OLD=NEW, such as tokyo=osaka, not ${quote(pair)}`);
    }),
  );
}

export const restoreCommand = defineCommand({
  command: "restore <file>",
  describe: "Load a backup into a cluster; if it is cut short, run it again",
  builder: (parser) =>
    withConnection(parser)
      .positional("file", { type: "string", demandOption: true, describe: "The backup" })
      .options({
        prefix: textOption("Only partitions whose names start with this"),
        overwrite: { type: "boolean", describe: "Replace the keys of partitions that have some" },
        resume: {
          type: "boolean",
          describe: "With --overwrite, skip the partitions that are loaded from this backup and unchanged since",
        },
        map: {
          ...textOption("OLD=NEW, with commas: the zones that stand for those of the backup"),
          coerce: parseZoneMap,
        },
        "dry-run": { type: "boolean", describe: "Only check the file; this needs no cluster" },
        ...policyOptions,
      })
      .group(Object.keys(policyOptions), "For the partitions that it creates:")
      .example("$0 restore all.backup", "Partitions that have keys are left alone")
      .example("$0 restore all.backup --prefix user:42 --overwrite", "Go back to the backup")
      .example("$0 restore all.backup --map tokyo=osaka", "Into other zones"),
  handler: async (args) => {
    const choices = choicesOf(args);
    const [{ restore }, { openBackupFile }, { checkName }] = await Promise.all([
      import("../admin/restore.js"),
      import("../admin/backup-file.js"),
      import("../client/arguments.js"),
    ]);
    const prefix = args.prefix ? checkName(args.prefix) : "";
    const file = openBackupFile(args.file);
    try {
      const { head, totals } = file.reader;
      const createdAt = new Date(Math.min(head.createdAtMs, 8e15)).toISOString();
      if (args.dryRun) {
        await (args.json
          ? printJson({ createdAt, ...totals })
          : print(
              `${args.file} is whole: ${counted(totals.partitions, "partition")} with ${counted(totals.keys, "key")}, from ${createdAt}.`,
            ));
        return;
      }
      await withSession(args, async (session, { timeoutMs, signal }) => {
        const skipped: string[] = [];
        const report = (name: string, result: Restored): void => {
          if (result === "exists" && (args.json || skipped.length < namesShownMax)) skipped.push(name);
        };
        const mode = !args.overwrite ? "keep" : args.resume ? "resume" : "overwrite";
        const options = {
          timeoutMs,
          prefix,
          mode,
          zones: args.map ?? new Map<string, string>(),
          choices,
          report,
        } as const;
        const { done, before, exists } = await session.perform(restore(session.wire, file.reader, options), signal);
        if (args.json) await printJson({ restored: done, restoredBefore: before, skipped });
        else
          await print(
            `Restored ${counted(done, "partition")}${before > 0 ? `; an earlier run has restored ${before} more` : ""}.`,
          );
        const names =
          skipped
            .slice(0, namesShownMax)
            .map((name) => quote(name))
            .join(", ") + (exists > namesShownMax ? " and more" : "");
        if (exists > 0)
          answerNo(
            `left alone ${counted(exists, "partition")} with keys of their own: ${names}; --overwrite replaces those`,
          );
      });
    } finally {
      file.close();
    }
  },
});
