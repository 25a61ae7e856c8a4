import { isChanging } from "../../cluster/membership.js";
import { isRestoring } from "../../kv/head.js";
import type { CallOf } from "../../wire/call.js";
import type { Answer } from "../../wire/requests.js";
import type { PartitionContext } from "../partition-context.js";
import type { KvPaxosNode } from "../paxos-state-machine.js";
import type { Catalog } from "../stores/catalog.js";

type Context = Pick<PartitionContext, "cluster" | "descriptor" | "view" | "haltedAfter" | "isHalted">;

/**
 * Answers `inspect` with what this node has of the partition, whoever leads it. The request may also halt the partition,
 * or end a halt. A halted partition neither leads nor votes at this node, even after a restart.
 */
export function inspect(
  context: Context,
  paxos: KvPaxosNode,
  catalog: Pick<Catalog, "setHalt" | "afterSync">,
  call: CallOf<"inspect">,
): void {
  const { halt } = call.request;
  const { membership } = context.cluster;
  if (halt !== null) {
    context.haltedAfter = halt && isChanging(membership) ? membership.settled : undefined;
    catalog.setHalt(context.descriptor.id, context.haltedAfter);
    if (context.isHalted) paxos.stepDown();
  }
  const answer = inspection(context, paxos);
  catalog.afterSync(() => call.answer(answer));
}

function inspection({ view, isHalted }: Context, { log, elector }: KvPaxosNode): Answer {
  const head = log.machine?.head;
  const revision = head && head.slot > 0 && !isRestoring(head) ? head.revision : null;
  const isDeleted = Boolean(head?.tombstone);
  const later = head?.version && { slot: head.slot, unfinished: head.twoPhase && log.machine?.records.unfinished };
  return { type: "inspected", view, elector: elector.state, revision, isDeleted, isHalted, ...later };
}
