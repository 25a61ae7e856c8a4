import { bulkTimeoutMs, withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";
import { reportNoSuchPartition } from "./change.js";

export const verifyCommand = defineCommand({
  command: "verify <partition>",
  describe: "Check that a partition's copies are undamaged and equal",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .example("$0 partition verify user:42", "Exits with 1 if a copy differs, is damaged or does not answer"),
  handler: (args) =>
    withClient(
      args,
      async (client, call) => {
        const verification = await client.partition(args.partition).verify(call);
        if (verification === undefined) return reportNoSuchPartition(args);
        const { ok, slot, copies } = verification;
        if (!ok) reportNegativeResult();
        if (args.json) return printJson(verification);
        const faults = copies.filter(({ state }) => state !== "equal").map(({ node, state }) => `${node} is ${state}`);
        await print(
          ...tableLines([
            ["COPY", "STATE", "DIGEST"],
            ...copies.map(({ node, state, digest }) => [node, state, digest ?? "-"]),
          ]),
          "",
          ok
            ? `Every copy is whole and equal at slot ${slot}.`
            : `The check failed at slot ${slot}: ${faults.join(", ")}.`,
        );
      },
      bulkTimeoutMs,
    ),
});
