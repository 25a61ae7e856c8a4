import { setMaxListeners } from "node:events";
import type { CallOptions } from "../../../sdk/types.js";
import { DPaxosError, errorOf, InvalidArgumentError, type ErrorCode } from "../../../base/errors.js";
import type { Client } from "../../../sdk/client.js";
import { formatCount, quote } from "../../../base/text.js";
import { reportNegativeResult, exitStatusOf } from "../../output/exit.js";
import { printNotice, print, printJson } from "../../output/print.js";

interface MoveManyOptions {
  prefix: string;
  to: string;
  concurrency: number;
  json: boolean | undefined;
}

/**
 * Moves every partition under a prefix. A failure does not stop the others. The error with the highest exit status is
 * thrown.
 */
export async function moveMany(client: Client, options: MoveManyOptions, call: Required<CallOptions>): Promise<void> {
  const { prefix, to, concurrency, json } = options;
  if (!client.zones.includes(to)) {
    throw new InvalidArgumentError(`there is no zone ${quote(to)}; the zones are ${client.zones.join(", ")}`);
  }
  const names: string[] = [];
  for await (const { name } of client.partitions({ ...call, prefix })) names.push(name);

  const moved: string[] = [];
  const failed: { name: string; code: ErrorCode; message: string }[] = [];
  let worstError: DPaxosError | undefined;
  const queue = names.values();
  const worker = async (): Promise<void> => {
    for (const name of queue) {
      if (call.signal.aborted) return;
      let outcome = `is in ${to}`;
      try {
        await client.partition(name).moveTo(to, call);
        moved.push(name);
      } catch (error) {
        if (!(error instanceof DPaxosError)) throw error;
        failed.push({ name, code: error.code, message: error.message });
        if (worstError === undefined || exitStatusOf(error) > exitStatusOf(worstError)) worstError = error;
        outcome = `failed: ${error.message}`;
      }
      if (!json) printNotice(`[${moved.length + failed.length}/${names.length}] ${quote(name)} ${outcome}`);
    }
  };
  // Each move under way listens to the signal, and Node takes more than ten listeners for a leak.
  setMaxListeners(0, call.signal);
  await Promise.all(Array.from({ length: concurrency }, worker));

  if (names.length === 0) reportNegativeResult(`no partition's name starts with ${quote(prefix)}`);
  if (json) await printJson({ to, moved, failed });
  else if (names.length > 0)
    await print(`Moved ${moved.length} of ${formatCount(names.length, "partition")} to ${to}.`);
  if (worstError !== undefined) {
    throw errorOf(
      worstError.code,
      `${formatCount(failed.length, "move")} failed; mend the cause and run this again: ${worstError.message}`,
      { partition: worstError.partition },
    );
  }
  call.signal.throwIfAborted();
}
