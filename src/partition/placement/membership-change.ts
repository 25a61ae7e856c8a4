import { directoryId, directoryPolicy } from "../../cluster/genesis.js";
import { homeOf, zoneDirectoryPolicy } from "../../cluster/zone-directories.js";
import { isDirectoryId, isZoneDirectoryId } from "../../model/descriptor.js";
import { policyProblem, withoutEmptyZones } from "../../model/policy.js";
import type { Head } from "../../kv/head.js";
import type { Answer } from "../../wire/requests.js";
import { holdMsMax, unavailable, type CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import type { PlacementReconciler } from "./reconciler.js";
import type { LargeCopyLimiter } from "./large-copy-limiter.js";

type Context = Pick<PartitionContext, "cluster" | "descriptor" | "view" | "storage" | "now">;

/** A partition above this size needs a permit of the `LargeCopyLimiter` to be copied. */
const largeBytes = 64 * 1024;

/**
 * Carries out one partition's part of a membership change (the request `conform`, rule 16). It has the reconciler move
 * the partition onto the current members. If nodes are leaving, it then closes the electorate, and at last it marks
 * the partition's listing.
 */
export class MembershipChange {
  readonly #context: Context;
  readonly #head: Head;
  readonly #reconciler: PlacementReconciler;
  readonly #largeCopies: LargeCopyLimiter;
  #calls: CallOf<"conform">[] = [];

  constructor(context: Context, head: Head, reconciler: PlacementReconciler, largeCopies: LargeCopyLimiter) {
    this.#largeCopies = largeCopies;
    this.#context = context;
    this.#head = head;
    this.#reconciler = reconciler;
  }

  get isIdle(): boolean {
    return this.#calls.length === 0;
  }

  submit(call: CallOf<"conform">): void {
    const { membership, name } = this.#context.cluster;
    if (call.request.epoch > membership.epoch) {
      call.answer(unavailable(`${name} has not heard of the latest change of the members`));
      return;
    }
    // The sender paces these calls. If they counted as the node's load, they could take all the room that clients need.
    call.markWaiting?.();
    this.#calls.push(call);
    this.#maybeStart();
  }

  advance(): void {
    if (this.#calls.length === 0) return;
    if (!this.#reconciler.isRebalancing) this.#maybeStart();
    const answer = this.#head.tombstone ? ({ type: "gone" } as const) : this.#process();
    if (answer?.type === "conformed") this.#reconciler.isRebalancing = false;
    if (answer) this.#releasePermit();
    this.#calls = this.#calls.filter((call) => {
      if (!answer && this.#context.now() - call.arrivedAtMs <= holdMsMax) return true;
      call.answer(answer ?? { type: "pending" });
      return false;
    });
  }

  release(answer: Answer): void {
    this.#releasePermit();
    for (const call of this.#calls.splice(0)) call.answer(answer);
  }

  /** Lets the reconciler begin, unless the partition is large and no permit is free. */
  #maybeStart(): void {
    // Under its old policy, the directory of a zone that shrinks would move to another zone.
    if (isZoneDirectoryId(this.#context.descriptor.id) && this.#adjustsDirectory()) return;
    const isLarge = this.#head.bytes + this.#head.history.bytes > largeBytes;
    if (isLarge && !this.#largeCopies.acquire(this.#context.descriptor.id, this.#context.now())) return;
    this.#reconciler.isRebalancing = true;
  }

  #releasePermit(): void {
    this.#largeCopies.release(this.#context.descriptor.id);
  }

  /** Takes the next step. Returns the answer for the waiting calls, or undefined if they must wait. */
  #process(): Answer | undefined {
    if (!this.#reconciler.isRebalancing) return undefined;
    const context = this.#context;
    const { topology } = context.cluster;
    const reconciler = this.#reconciler;
    const blockedBy = (message: string | undefined): Answer | undefined =>
      message === undefined ? undefined : { type: "abandoned", message };
    if (this.#adjustsDirectory()) return undefined;
    if (!reconciler.isReconciled) return blockedBy(reconciler.obstacle);
    if (reconciler.needsBarredNode) {
      const problem = policyProblem(withoutEmptyZones(this.#head.settings.policy, topology.sizes), topology.sizes);
      return blockedBy(
        `its policy cannot be met without the nodes that leave: ${problem?.message ?? "it has nowhere to go"}`,
      );
    }
    if (!reconciler.closure.isClosed) {
      reconciler.closure.maybeClose();
      return blockedBy(reconciler.obstacle);
    }
    return reconciler.markConformed() ? { type: "conformed", about: context.storage.info } : undefined;
  }

  /** Adapts a directory's own policy to the number and size of the zones. Returns true until that is done. */
  #adjustsDirectory(): boolean {
    const { descriptor, cluster, view } = this.#context;
    const { topology } = cluster;
    if (!isDirectoryId(descriptor.id)) return false;
    const { settings } = this.#head;
    const policy =
      descriptor.id === directoryId
        ? directoryPolicy(topology.sizes)
        : zoneDirectoryPolicy(homeOf(view, topology), topology);
    const { nodeFailures, zoneFailures, mirrors } = settings.policy;
    if (
      policy.nodeFailures === nodeFailures &&
      policy.zoneFailures === zoneFailures &&
      policy.mirrors[0] === mirrors[0]
    )
      return false;
    if (this.#reconciler.mayConfigure)
      this.#reconciler.configure({ ...settings, policy, policyVersion: settings.version + 1 });
    return true;
  }
}
