import type { ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import { fenceLimits } from "../../wire/backup-fence.js";
import { holdMsMax, type CallOf } from "../../wire/call.js";
import type { RequestOf } from "../../wire/requests.js";

const fencesMax = 8;
/** A name that is dropped from a full table is only asked for again. */
const copiedMax = 50_000;

interface Fence {
  readonly key: string;
  request: RequestOf<"fence">;
  readonly copied: Set<ByteString>;
  readonly wanted: Set<ByteString>;
  poll: CallOf<"fence"> | undefined;
  cancelExpiry?: () => void;
}

const stages = ["closed", "copying", "ended"];

function keepsBack({ request: { stage, prefix, copiedUpTo }, copied }: Fence, name: ByteString): boolean {
  return stage !== "ended" && name.startsWith(prefix) && name > copiedUpTo && !copied.has(name);
}

/**
 * The fences of the backups that run now, at one node (rule 20). A transaction's step waits at a fence until the backup has
 * its partition, and the backup is told to copy that next.
 *
 * Fences are kept only in memory. A backup sees from its copies whether a transaction has slipped past one.
 */
export class BackupFences {
  readonly #clock: Clock;
  /** By client and ticket. */
  readonly #fences = new Map<string, Fence>();
  /** By partition: what has its waiting steps looked at again. */
  readonly #waiting = new Map<ByteString, () => void>();
  #lastCommitMs = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  submit(call: CallOf<"fence">): void {
    const { request } = call;
    const key = `${call.client}/${request.ticket}`;
    const fence = this.#fences.get(key) ?? this.#add(key, request);
    if (!fence) {
      call.answer({ type: "overloaded", message: `${fencesMax} backups are running` });
      return;
    }
    // A request that was delayed must not take the fence back to an earlier stage.
    if (stages.indexOf(request.stage) >= stages.indexOf(fence.request.stage)) fence.request = request;
    if (fence.copied.size > copiedMax) fence.copied.clear();
    for (const name of request.copied) fence.copied.add(name);
    fence.cancelExpiry?.();
    fence.cancelExpiry = this.#clock.after(fenceLimits.leaseMs, () => this.#remove(fence));
    this.#wakeFreed();
    if (request.polls) this.#hold(fence, call);
    else this.#answer(call, []);
  }

  /** Call it for each step that may apply a transaction's writes. */
  noteCommit(): void {
    this.#lastCommitMs = Math.ceil(this.#clock.wallMs());
  }

  /** Whether a commit must end in a conflict, since some of its partitions may have prepared before they were copied. */
  refuses(stamp: number, names: ByteString[]): boolean {
    for (const { request } of this.#fences.values()) {
      const isTooOld = request.stage === "closed" || (request.stage === "copying" && stamp < request.openedAtMs);
      if (isTooOld && names.some((name) => name.startsWith(request.prefix))) return true;
    }
    return false;
  }

  keepsBack(name: ByteString): boolean {
    for (const fence of this.#fences.values()) if (keepsBack(fence, name)) return true;
    return false;
  }

  /** Asks the backups for that partition, and calls `wake` once all of them have it. */
  want(name: ByteString, wake: () => void): void {
    this.#waiting.set(name, wake);
    for (const fence of this.#fences.values()) {
      if (!keepsBack(fence, name) || fence.wanted.size >= fenceLimits.partitions) continue;
      fence.wanted.add(name);
      this.#answerPoll(fence);
    }
  }

  #add(key: string, request: RequestOf<"fence">): Fence | undefined {
    for (const [other, each] of this.#fences)
      if (this.#fences.size >= fencesMax && each.request.stage === "ended") this.#fences.delete(other);
    if (this.#fences.size >= fencesMax) return undefined;
    const fence: Fence = { key, request, copied: new Set(), wanted: new Set(), poll: undefined };
    this.#fences.set(key, fence);
    return fence;
  }

  #remove(fence: Fence): void {
    if (this.#fences.get(fence.key) === fence) this.#fences.delete(fence.key);
    this.#wakeFreed();
  }

  #hold(fence: Fence, call: CallOf<"fence">): void {
    this.#answerPoll(fence);
    fence.poll = call;
    if (fence.wanted.size > 0) this.#answerPoll(fence);
    else
      this.#clock.after(holdMsMax / 2, () => {
        if (fence.poll === call) this.#answerPoll(fence);
      });
  }

  #answerPoll(fence: Fence): void {
    const { poll, wanted } = fence;
    if (!poll) return;
    fence.poll = undefined;
    this.#answer(poll, [...wanted]);
    wanted.clear();
  }

  #answer(call: CallOf<"fence">, wanted: ByteString[]): void {
    const timeMs = Math.floor(this.#clock.wallMs());
    call.answer({ type: "fenced", timeMs, lastCommitMs: this.#lastCommitMs, wanted });
  }

  #wakeFreed(): void {
    for (const [name, wake] of this.#waiting) {
      if (this.keepsBack(name)) continue;
      this.#waiting.delete(name);
      wake();
    }
  }
}
