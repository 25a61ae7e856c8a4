/** Follows a change of the members while the nodes carry it out. */
import type { ClusterConnection } from "../rpc/rpc-client.js";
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
  /** `seen` counts the directory's records that the change has processed, and `total` estimates how many there are. */
  seen: number;
  total: number;
  /** The first few of the partitions that have to wait. The directory's name is empty. */
  waiting: { partition: string; cause: string }[];
  moreAreWaiting: boolean;
}

/** Reads how far the change of that epoch has come. */
export function* readChangeProgress(
  { rpc }: ClusterConnection,
  epoch: number,
  timeoutMs: number,
): Task<ChangeProgress> {
  const [stored] = yield* readKeys(rpc, [progressKey], timeoutMs);
  const progress = stored && readProgress(stored);
  const { seen = 0, total = 0, cursor = "" } = progress?.epoch === epoch ? progress : {};
  const { entries, more } = yield* readPage(rpc, waitingPrefix, waitingPrefix, waitingShownMax, timeoutMs);
  const waiting = entries.map(({ key, value }) => ({
    partition: fromByteString(key.slice(waitingPrefix.length)),
    cause: Buffer.from(value).toString(),
  }));
  return { seen, total: cursor === null ? seen : Math.max(seen, total), waiting, moreAreWaiting: more };
}

/**
 * Returns once every partition conforms to the membership of that epoch. It keeps polling through any failure, since
 * the change continues too.
 */
export function* awaitSettled(
  connection: ClusterConnection,
  epoch: number,
  timeoutMs: number,
  report?: (progress: ChangeProgress | DPaxosError) => void,
): Task<void> {
  function* isSettled(): Task<boolean> {
    const [stored] = yield* readKeys(connection.rpc, [membershipKey], timeoutMs);
    const membership = stored && readMembership(stored);
    if (!membership || membership.settled >= epoch) return true;
    if (report) report(yield* readChangeProgress(connection, membership.epoch, timeoutMs));
    return false;
  }
  for (let polls = 1; ; polls++) {
    const result = yield* attempt(isSettled());
    if (result === true) return;
    if (result !== false) report?.(result);
    yield* sleep(connection.rpc.clock, Math.min(pollMsMax, pollMs * Math.ceil(polls / 40)));
  }
}
