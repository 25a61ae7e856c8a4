import { setMaxListeners } from "node:events";
import type { CallOptions } from "../../../sdk/types.js";
import { DPaxosError, errorOf, InvalidArgumentError, type ErrorCode } from "../../../base/errors.js";
import type { Client } from "../../../sdk/client.js";
import { formatCount, quote } from "../../../base/text.js";
import { answerNo, exitStatusOf } from "../../output/exit.js";
import { note, print, printJson } from "../../output/print.js";

interface Order {
  prefix: string;
  to: string;
  concurrency: number;
  json: boolean | undefined;
}

/** Moves every partition under a prefix. One that fails does not stop the others, and the gravest failure is thrown. */
export async function moveMany(client: Client, order: Order, call: Required<CallOptions>): Promise<void> {
  const { prefix, to, concurrency, json } = order;
  if (!client.zones.includes(to)) {
    throw new InvalidArgumentError(`there is no zone ${quote(to)}; the zones are ${client.zones.join(", ")}`);
  }
  const names: string[] = [];
  for await (const { name } of client.partitions({ ...call, prefix })) names.push(name);

  const moved: string[] = [];
  const failed: { name: string; code: ErrorCode; message: string }[] = [];
  let gravest: DPaxosError | undefined;
  const queue = names.values();
  const drain = async (): Promise<void> => {
    for (const name of queue) {
      if (call.signal.aborted) return;
      let outcome = `is in ${to}`;
      try {
        await client.partition(name).moveTo(to, call);
        moved.push(name);
      } catch (error) {
        if (!(error instanceof DPaxosError)) throw error;
        failed.push({ name, code: error.code, message: error.message });
        if (gravest === undefined || exitStatusOf(error) > exitStatusOf(gravest)) gravest = error;
        outcome = `failed: ${error.message}`;
      }
      if (!json) note(`[${moved.length + failed.length}/${names.length}] ${quote(name)} ${outcome}`);
    }
  };
  // Each move under way listens to the signal, and Node takes more than ten listeners for a leak.
  setMaxListeners(0, call.signal);
  await Promise.all(Array.from({ length: concurrency }, drain));

  if (names.length === 0) answerNo(`no partition's name starts with ${quote(prefix)}`);
  if (json) await printJson({ to, moved, failed });
  else if (names.length > 0)
    await print(`Moved ${moved.length} of ${formatCount(names.length, "partition")} to ${to}.`);
  if (gravest !== undefined) {
    throw errorOf(
      gravest.code,
      `${formatCount(failed.length, "move")} failed; mend the cause and run this again: ${gravest.message}`,
      { partition: gravest.partition },
    );
  }
  call.signal.throwIfAborted();
}
