/**
 * What the `member` and `zone` commands share: they record a membership change, and wait for the nodes to carry it out.
 */
import type { Options } from "yargs";
import type { PlannedMove } from "../../../admin/dry-run.js";
import type { MemberChange } from "../../../admin/members.js";
import type { ChangeProgress } from "../../../admin/progress.js";
import type { Session } from "../../../sdk/session.js";
import { DPaxosError, OutcomeUnknownError } from "../../../base/errors.js";
import { formatCount, quote } from "../../../base/text.js";
import { defaultTimeoutMs, withSession } from "../../connection/connect.js";
import type { ConnectionArguments } from "../../input/options.js";
import { printNotice, print, printJson } from "../../output/print.js";
import { printTable } from "../../output/table.js";

const reportEveryMs = 1000;

export const changeOptions = {
  "dry-run": { type: "boolean", describe: "Show what would move, and change nothing" },
  // yargs reads --no-wait as the negation of this flag, and shows the next one in its place.
  wait: { type: "boolean", default: true, hidden: true },
  "no-wait": {
    type: "boolean",
    describe: "Return once the change is recorded; the nodes carry it out in the background",
  },
} as const satisfies Record<string, Options>;

export type ChangeArguments = ConnectionArguments & { dryRun: boolean | undefined; wait: boolean };

function waitingPartitionLabel(name: string): string {
  return name === "" ? "the directory" : quote(name);
}

export function progressLines({ seen, total, waiting, moreAreWaiting }: ChangeProgress): string[] {
  const causes = waiting
    .slice(0, 5)
    .map(({ partition, cause }) => `  ${waitingPartitionLabel(partition)} waits: ${cause}`);
  const more = waiting.length > causes.length || moreAreWaiting ? ["  More partitions wait."] : [];
  const summary =
    total === 0 ? "Counting the partitions." : `Been through ${seen} of about ${formatCount(total, "partition")}.`;
  return [summary, ...causes, ...more];
}

/** Shows progress until the change has ended. Returns false if `timeoutMs` has passed first. */
export async function waitForChange(
  session: Session,
  epoch: number,
  signal: AbortSignal,
  timeoutMs: number | undefined,
  isQuiet: boolean,
): Promise<boolean> {
  const { awaitSettled } = await import("../../../admin/progress.js");
  let shown = { text: "", atMs: performance.now() };
  const report = (progress: ChangeProgress | DPaxosError): void => {
    const lines =
      progress instanceof DPaxosError
        ? [`The directory does not answer: ${progress.message}`]
        : progressLines(progress);
    if (lines.join() === shown.text || performance.now() - shown.atMs < reportEveryMs) return;
    shown = { text: lines.join(), atMs: performance.now() };
    lines.forEach(printNotice);
  };
  const deadline = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs);
  try {
    await session.perform(
      awaitSettled(session.connection, epoch, defaultTimeoutMs, isQuiet ? undefined : report),
      signal,
      deadline,
    );
    return true;
  } catch (error) {
    if (deadline?.aborted) return false;
    if (signal.aborted)
      printNotice('The change goes on without this command; "dpaxos member list" shows how far it is.');
    throw error;
  }
}

/** Records a change, and waits until the nodes have carried it out. `done` is printed then. */
export function runMembershipChange(args: ChangeArguments, change: MemberChange, done: string): Promise<void> {
  return withSession(args, async (session, { timeoutMs, signal }) => {
    const { changeMembers } = await import("../../../admin/members.js");
    const moves: PlannedMove[] = [];
    const preview = args.dryRun ? (move: PlannedMove): void => void moves.push(move) : undefined;
    const { epoch, joining, leaving } = await session.perform(
      changeMembers(session.connection, change, { timeoutMs, preview }),
      signal,
    );
    if (preview) return printMoves(args, moves);
    if (args.wait && !(await waitForChange(session, epoch, signal, args.timeout, args.json ?? false))) {
      const warning = leaving.length > 0 ? `, so do not switch off ${leaving.join(", ")} yet` : "";
      throw new OutcomeUnknownError(
        `the change goes on and has not ended${warning}; "dpaxos member list" shows what it waits for`,
      );
    }
    if (args.json) await printJson({ done: args.wait, joining, leaving });
    else
      await print(
        args.wait
          ? done
          : 'The change is recorded; "dpaxos member list" shows how far it is. Switch nothing off before it has ended.',
      );
  });
}

async function printMoves({ json }: ChangeArguments, moves: PlannedMove[]): Promise<void> {
  if (json) return printJson({ dryRun: true, moves });
  await printTable(["PARTITION", "FROM", "TO"], moves, ({ partition, from, to }) => [
    partition || "(the directory)",
    from.join(",") || "-",
    to.join(",") || "-",
  ]);
  await print(`${formatCount(moves.length, "partition")} would move. Nothing has changed.`);
}
