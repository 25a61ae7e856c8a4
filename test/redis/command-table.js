/** The tables of commands in `docs/redis.md`. `node test/redis/command-table.js` writes them there. */
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format, resolveConfig } from "prettier";
import { outOfScope } from "#dist/gateway/redis/out-of-scope.js";
import { catalogOf } from "#dist/gateway/redis/server-commands/catalog.js";
import { serverCommandsByName } from "#dist/gateway/redis/server-commands/table.js";

export const page = fileURLToPath(new URL("../../docs/redis.md", import.meta.url));
const [start, end] = ["<!-- Written by test/redis/command-table.js -->", "<!-- End of the written part -->"];

const shown = (names) =>
  names
    .toSorted()
    .map((name) => `\`${name.replace("|", " ").toUpperCase()}\``)
    .join(", ");

/** The page as it should be. */
export async function pageWithTables() {
  const byGroup = new Map();
  for (const { name, group, subcommands } of catalogOf([...serverCommandsByName.values()])) {
    const names = [
      ...(subcommands.length === 0 || name === "command" ? [name] : []),
      ...subcommands.map((each) => each.name),
    ];
    byGroup.set(group, [...(byGroup.get(group) ?? []), ...names.filter((each) => !each.endsWith("|help"))]);
  }
  const lines = [
    ...[start, "", "| Group | Commands |", "| - | - |"],
    ...[...byGroup].map(([group, names]) => `| ${group} | ${shown(names)} |`),
    ...[
      "",
      "These get an error that says that they are out of scope:",
      "",
      "| What | Commands | Instead |",
      "| - | - | - |",
    ],
    ...outOfScope.map(({ what, names, instead }) => `| ${what} | ${shown(names.split(" "))} | ${instead} |`),
    "",
  ];
  const text = readFileSync(page, "utf8");
  const whole = `${text.slice(0, text.indexOf(start))}${lines.join("\n")}\n${text.slice(text.indexOf(end))}`;
  return format(whole, { ...(await resolveConfig(page)), filepath: page });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(page, await pageWithTables());
