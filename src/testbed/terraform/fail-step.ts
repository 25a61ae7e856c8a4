import { messageOf } from "../../base/errors.js";
import { escapeInvisible, truncateMessage } from "../../base/text.js";

/** Ends the process with status 1 and one line on standard error, which Terraform shows as the step's failure. */
export function failStep(error: unknown): void {
  if (process.env.DPAXOS_DEBUG) console.error(error);
  // A step that has failed halfway may have left a socket or a timer that would keep the process alive.
  process.stderr.write(`dpaxos: ${escapeInvisible(truncateMessage(messageOf(error)))}\n`, () => process.exit(1));
}
