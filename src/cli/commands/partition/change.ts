import type { CallOptions, PartitionDescription } from "../../../sdk/types.js";
import { quote } from "../../../base/text.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import type { Partition } from "../../../sdk/partition.js";
import { bulkTimeoutMs, withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import type { ConnectionArguments } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";

export async function reportNoSuchPartition(args: { partition: string; json: boolean | undefined }): Promise<void> {
  reportNegativeResult(
    `there is no partition ${quote(args.partition)}; "dpaxos partition list" shows those that exist`,
  );
  if (args.json) await printJson(null);
}

/**
 * Runs an operator's change, and prints the partition as it is afterwards: in full as JSON, or else as `summary` gives
 * it.
 */
export function changePartition(
  args: ConnectionArguments & { partition: string },
  change: (partition: Partition, call: Required<CallOptions>) => Promise<PartitionDescription>,
  summary: (description: PartitionDescription) => string[],
): Promise<void> {
  return withClient(
    args,
    async (client, call) => {
      const partition = client.partition(args.partition);
      let description: PartitionDescription;
      try {
        description = await change(partition, call);
      } catch (error) {
        if (!(error instanceof InvalidArgumentError)) throw error;
        // The SDK has one code for an unknown partition and an unknown zone, but their exit statuses differ.
        const absent = await partition.describe({ signal: call.signal }).then(
          (found) => found === undefined,
          () => false,
        );
        if (!absent) throw error;
        return reportNoSuchPartition(args);
      }
      await (args.json ? printJson(description) : print(...summary(description)));
    },
    bulkTimeoutMs,
  );
}
