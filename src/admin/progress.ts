/** Follows a change of the members while the nodes carry it out. */
import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readKeys, readPage, readSweeps } from "../directory/records.js";
import { progressKey, readProgress, waitingPrefix } from "../cluster/membership-progress.js";
import { readMembership, membershipKey } from "../cluster/membership.js";
import { ConflictError, type DPaxosError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import { attempt, sleep, type Task } from "../base/task.js";

const pollMs = 100;
const pollMsMax = 500;
const waitingShownMax = 20;

export interface ChangeProgress {
  /** `seen` counts the partitions that the change has been through, and `total` estimates how many there are. */
  seen: number;
  total: number;
  /** The first few of the partitions that have to wait. A directory's name is empty. */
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
  const { seen: checked = 0, total = 0, cursor = "", directories = [] } = progress?.epoch === epoch ? progress : {};
  const sweeps = cursor === null ? [] : [...(yield* readSweeps(rpc, timeoutMs)).values()];
  const moved = sweeps.reduce((sum, sweep) => sum + (sweep.epoch === epoch ? sweep.moved : 0), 0);
  const seen = Math.max(checked, Math.min(moved, total));
  const { entries, more } = yield* readPage(rpc, waitingPrefix, waitingPrefix, waitingShownMax, timeoutMs);
  const waiting = entries.map(({ key, value }) => ({
    partition: fromByteString(key.slice(waitingPrefix.length)),
    cause: Buffer.from(value).toString(),
  }));
  waiting.unshift(...directories.flatMap(({ cause }) => (cause === undefined ? [] : [{ partition: "", cause }])));
  return { seen, total: cursor === null ? seen : Math.max(seen, total), waiting, moreAreWaiting: more };
}

/**
 * Returns once every partition conforms to the membership of that epoch. It keeps polling through any failure, since
 * the change continues too. It throws `ConflictError` if the change has been called off.
 */
export function* awaitSettled(
  connection: ClusterConnection,
  epoch: number,
  timeoutMs: number,
  report?: (progress: ChangeProgress | DPaxosError) => void,
): Task<void> {
  function* isSettled(): Task<boolean | "called off"> {
    const [stored] = yield* readKeys(connection.rpc, [membershipKey], timeoutMs);
    const membership = stored && readMembership(stored);
    if ((membership?.calledOff ?? 0) > epoch) return "called off";
    if (!membership || membership.settled >= epoch) return true;
    if (report) report(yield* readChangeProgress(connection, membership.epoch, timeoutMs));
    return false;
  }
  for (let polls = 1; ; polls++) {
    const result = yield* attempt(isSettled());
    if (result === true) return;
    if (result === "called off")
      throw new ConflictError('the change was called off; switch off no node that "dpaxos member list" shows');
    if (result !== false) report?.(result);
    yield* sleep(connection.rpc.clock, Math.min(pollMsMax, pollMs * Math.ceil(polls / 40)));
  }
}
