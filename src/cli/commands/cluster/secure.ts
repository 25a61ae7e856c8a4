import { InvalidArgumentError } from "../../../base/errors.js";
import type { Provision } from "../../../security/provision.js";
import { roles } from "../../../security/roles.js";
import { clusterFileOption, connectionOptions, defineCommand, listOption, textOption } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";

export const secureCommand = defineCommand({
  command: "secure",
  describe: "Write a cluster's NATS configuration, certificates and credentials",
  builder: (parser) =>
    parser
      .options({
        zones: clusterFileOption,
        dir: { ...textOption("Where to write; the secrets that are there are kept"), demandOption: true },
        client: listOption("--client", "Add users who may read and write data, with commas"),
        operator: listOption("--operator", "Add users who may also move, change and delete partitions"),
        peer: listOption("--peer", "Add users for the nodes"),
        revoke: listOption("--revoke", "Remove users; one that is also added gets a new password"),
        host: listOption("--host", "More names or addresses of NATS servers, for their certificate"),
        "nats-dir": textOption("The path at which the servers will find the files of DIR/nats; default: DIR/nats"),
        "port-step": {
          ...textOption("Routes, gateways and monitoring are 2, 3 and 4 steps above a client port; default: 1000"),
          coerce: (text: string) => parseInteger("--port-step", text, 1, 16_000),
        },
        json: connectionOptions.json,
      })
      .example("$0 secure --zones cluster.yaml --dir secrets", "Makes the users peer, client and operator")
      .example("$0 secure --zones cluster.yaml --dir secrets --client shop", "Adds one, and keeps the others"),
  handler: async (args) => {
    if (args.dir === "") throw new InvalidArgumentError("--dir is empty; name the directory for the secrets");
    const { loadClusterFile } = await import("../../../cluster/file/load.js");
    const config = loadClusterFile(args.zones);
    const { provision } = await import("../../../security/provision.js");
    const add = roles.flatMap((role) => (args[role] ?? []).map((name) => ({ name, role })));
    const { revoke, host: hosts, natsDir, portStep } = args;
    const result = await provision(config, args.dir, { add, revoke, hosts, natsDir, portStep });
    if (args.json) return printJson(result);
    const zonesWithoutServers = config.zones.filter(({ nats }) => nats.length === 0).map(({ name }) => name);
    await print(...summaryLines(result, zonesWithoutServers));
  },
});

function summaryLines(
  { dir, users, hosts, expires, servers, changed }: Provision,
  zonesWithoutServers: string[],
): string[] {
  const lines = [
    changed.length === 0 ? `${dir} is up to date.` : `Changed in ${dir}: ${changed.join(", ")}`,
    "",
    ...tableLines([["USER", "ROLE"], ...users.map(({ name, role }) => [name, role])]),
    "",
    `The servers' certificate holds until ${expires.slice(0, 10)}, for ${hosts.join(", ")}.`,
  ];
  if (zonesWithoutServers.length > 0) {
    lines.push(
      `No server is configured for ${zonesWithoutServers.join(", ")}: list a zone's servers under "nats" in the cluster file, ` +
        "or include nats/security.conf in a configuration of your own.",
    );
  }
  if (servers[0] !== undefined && changed.some((file) => file.startsWith("nats"))) {
    lines.push(`Give each server nats/, and start or reload it with its own file: nats-server -c ${servers[0].file}`);
  }
  return lines;
}
