import type { Reach } from "../rpc/rpc-client.js";
import { readKeys, readPage } from "../directory/records.js";
import { progressKey, readProgress, waitingPrefix } from "../cluster/membership-progress.js";
import { readMembership, membershipKey } from "../cluster/membership.js";
import type { DPaxosError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import { attempt, sleep, type Task } from "../base/task.js";

const pollMs = 100;
const pollMsMax = 500;
const waitingShownMax = 20;

export interface ChangeProgress {
  /** The directory's records that the change has been through, and about how many there are. */
  seen: number;
  total: number;
  /** The first few of the partitions that have to wait. The directory's name is empty. */
  waiting: { partition: string; cause: string }[];
  moreAreWaiting: boolean;
}

/** How far the change of that epoch has come. */
export function* readChangeProgress({ caller }: Reach, epoch: number, timeoutMs: number): Task<ChangeProgress> {
  const [stored] = yield* readKeys(caller, [progressKey], timeoutMs);
  const progress = stored && readProgress(stored);
  const { seen = 0, total = 0, cursor = "" } = progress?.epoch === epoch ? progress : {};
  const { entries, more } = yield* readPage(caller, waitingPrefix, waitingPrefix, waitingShownMax, timeoutMs);
  const waiting = entries.map(({ key, value }) => ({
    partition: fromByteString(key.slice(waitingPrefix.length)),
    cause: Buffer.from(value).toString(),
  }));
  return { seen, total: cursor === null ? seen : Math.max(seen, total), waiting, moreAreWaiting: more };
}

/** Returns once every partition is in line with that epoch. It outlasts any failure, as the change does. */
export function* awaitSettled(
  reach: Reach,
  epoch: number,
  timeoutMs: number,
  report?: (progress: ChangeProgress | DPaxosError) => void,
): Task<void> {
  function* look(): Task<boolean> {
    const [stored] = yield* readKeys(reach.caller, [membershipKey], timeoutMs);
    const roster = stored && readMembership(stored);
    if (!roster || roster.settled >= epoch) return true;
    if (report) report(yield* readChangeProgress(reach, roster.epoch, timeoutMs));
    return false;
  }
  for (let polls = 1; ; polls++) {
    const result = yield* attempt(look());
    if (result === true) return;
    if (result !== false) report?.(result);
    yield* sleep(reach.caller.clock, Math.min(pollMsMax, pollMs * Math.ceil(polls / 40)));
  }
}
