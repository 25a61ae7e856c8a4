import { hasDueKeys, isRestoring, type Head } from "../../kv/head.js";
import type { ExpiryIndex } from "../stores/expiry-index.js";
import type { PartitionContext } from "../paxos-host.js";

const retryMsMin = 1000;

/** When the next key may expire, by the cluster's time. */
function nextExpiryOf(head: Head | undefined): number | null {
  if (!head || isRestoring(head) || head.nextExpiryMs === null) return null;
  return Math.max(0, head.nextExpiryMs - (head.correctionMs ?? 0));
}

/** Keeps the node's alarm for one partition at the time of its next expiry. Every copy does, as any may come to lead. */
export class ExpiryTimer {
  readonly #context: PartitionContext;
  readonly #index: ExpiryIndex;
  #atMs: number | null;

  constructor(context: PartitionContext, index: ExpiryIndex, head: Head | undefined) {
    // Whatever was applied before this waking has set its alarm, which may have rung and set another.
    this.#atMs = nextExpiryOf(head);
    this.#context = context;
    this.#index = index;
  }

  update(head: Head | undefined): void {
    const atMs = nextExpiryOf(head);
    if (atMs === this.#atMs) return;
    const { id } = this.#context.descriptor;
    if (this.#atMs !== null) this.#index.remove(id, this.#atMs);
    this.#atMs = atMs;
    if (atMs !== null) this.#index.add(id, atMs);
  }

  /** Returns whether a key is due. The alarm rings again, ever later, until the key is gone. */
  ring(head: Head | undefined): boolean {
    const nowMs = this.#context.wallMs();
    const atMs = nextExpiryOf(head);
    if (!head || atMs === null || !hasDueKeys(head, nowMs + (head.correctionMs ?? 0))) return false;
    // The times follow from the expiry alone, so alarms that are left from earlier ones fall together and do not multiply.
    const doublings = Math.max(0, Math.ceil(Math.log2((nowMs - atMs + 1) / retryMsMin)));
    this.#index.add(this.#context.descriptor.id, atMs + retryMsMin * 2 ** doublings);
    return true;
  }
}
