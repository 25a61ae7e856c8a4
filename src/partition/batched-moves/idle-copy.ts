import type { DamageError } from "../../base/encoding.js";
import type { PartitionStopError } from "../../base/invariants.js";
import type { Row } from "../../base/table.js";
import { isChanging } from "../../cluster/membership.js";
import type { NodeId } from "../../model/node-id.js";
import { isAbove } from "../../paxos/ballot.js";
import { handleDrop } from "../../paxos/intent-gc.js";
import type { Message } from "../../paxos/messages.js";
import { includes, nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { MoveEntry } from "../../wire/move-steps.js";
import { needsAttachment } from "../data/feeds.js";
import { Timers } from "../data/timers.js";
import { giveUpCopy, loadPaxos } from "../faults.js";
import { PartitionContext } from "../partition-context.js";
import { PartitionStorage } from "../partition-storage.js";
import { KvFactory, type KvPaxosNode } from "../paxos-state-machine.js";
import type { NodePorts, Stepper } from "../ports.js";
import { isExpected, messagesFor, newsOf, type Instruction, type MoveMessage } from "./steps.js";

const ignore = (): void => undefined;
/** An idle copy has no role, so it needs no timer and proposes nothing. */
const noSteps: Stepper = { step: ignore, propose: ignore, acknowledgeOwn: ignore, noteOpenSlot: ignore };

/** A host that sends nothing. It keeps the last answer, since the node answers for a whole batch at once. */
export class SilentContext extends PartitionContext {
  #answer: Message | undefined;

  override send(): void {
    this.#answer = undefined;
  }

  override sendSynced(_to: NodeId, message: Message): void {
    this.#answer = message;
  }

  takeAnswer(): Message | undefined {
    const answer = this.#answer;
    this.#answer = undefined;
    return answer;
  }
}

/**
 * The acceptor, the elector and the log of a partition that is not loaded, opened for a batched move (rule 29). It has no
 * role, no ticks and no lease that only its memory knows of, so it can be forgotten between any two steps. It must be, before
 * the partition is loaded or purged.
 */
export class IdleCopy {
  readonly context: SilentContext;
  readonly paxos: KvPaxosNode;
  readonly #node: NodePorts;
  readonly #timers: Timers;

  /** Throws `DamageError` if the record of this node's promises is damaged. */
  constructor(node: NodePorts, info: PartitionInfo, isStored: boolean) {
    const { store, catalog, cluster } = node;
    this.#node = node;
    this.context = new SilentContext(node, new PartitionStorage(store, catalog, info, isStored, noSteps), noSteps);
    if (isChanging(cluster.membership)) this.context.haltedAfter = catalog.haltOf(info.birth.id);
    this.paxos = loadPaxos(this.context, node, new KvFactory(info.birth, ignore, node.rowCache));
    this.#timers = Timers.atLoad(this.context, this.paxos, node) ?? new Timers(this.context, this.paxos, node);
  }

  get isUsable(): boolean {
    const { log } = this.paxos;
    return log.isIntact && !log.isReplaying && !this.context.isHalted;
  }

  /** Whether a feed waits for the partition's leader to attach it. */
  get lacksFeed(): boolean {
    const { cluster, descriptor } = this.context;
    const head = this.paxos.log.machine?.head;
    return head !== undefined && needsAttachment(cluster.membership, descriptor, head);
  }

  /** Returns whether every answer was the expected one. If not, the mover gets none, as if the messages were lost. */
  take(instruction: Instruction): boolean {
    const { context } = this;
    const { log, acceptor } = this.paxos;
    const { step, mover, ballot, route, entry } = instruction;
    if (!this.isUsable || isAbove(acceptor.promise, ballot)) return false;
    if (step === "prepare" && includes(route.from, context.self) && !this.#mayPromise(instruction)) return false;
    const { office } = context.view;
    context.updateView(newsOf(instruction));
    // The view shows whether this start has had the term before, so it takes that at most once.
    if (context.view.office !== office && this.#isNamedBy(entry) && context.mayLead) this.takeTerm();
    const { applied } = log;
    if (entry.rows && applied < entry.chosen) this.#install(entry.rows);
    const isTaken = messagesFor(context.self, instruction).every((message) => {
      this.#handle(mover, message);
      const answer = context.takeAnswer();
      return answer !== undefined && isExpected(answer, instruction);
    });
    if (log.applied === applied) return isTaken;
    if (step === "collect") log.checkpoint(true);
    this.#timers.update(log.machine?.head);
    return isTaken;
  }

  /** Stores the view's term as that of an unloaded leader. The other replicas may have missed the view, so they count as lagging. */
  takeTerm(): void {
    const { self, boot, descriptor, view } = this.context;
    const { ballot, turn, intent } = view.office;
    const term = { ballot, turn, intent, hopMax: 0, earlier: [], floorRaised: true, chosen: this.paxos.log.applied };
    const lagging = nodesOf(intent).filter((node) => node !== self);
    this.#node.catalog.saveIdleLeader(descriptor.id, { boot, term, lagging, learners: [], traffic: [] });
  }

  handleFault(fault: DamageError | PartitionStopError): void {
    giveUpCopy(this.context, this.#node, this.paxos, fault);
  }

  /** This takes the place of the pre-vote (rule 3). A promise that has to wait for a lease needs a loaded partition. */
  #mayPromise({ mover }: Instruction): boolean {
    const { leader, boot } = this.context.view.office;
    const hasOtherLeader = leader !== null && leader !== mover && this.context.isUp(leader, boot);
    return !hasOtherLeader && this.paxos.acceptor.canPromiseAtOnce(mover);
  }

  #isNamedBy({ leader, chosen }: MoveEntry): boolean {
    const { self, boot } = this.context;
    return leader?.[0] === self && leader[1] === boot && this.paxos.log.applied === chosen;
  }

  #install(rows: Row[]): void {
    const { log } = this.paxos;
    if (log.isUnused) return log.beginWith(rows);
    log.beginStaging();
    log.stage(rows);
    log.install();
  }

  #handle(from: NodeId, message: MoveMessage): void {
    const { log, acceptor, elector } = this.paxos;
    const { generation } = log;
    switch (message.type) {
      case "poll":
        return elector.handlePoll(from, message);
      case "prepare":
        return acceptor.handlePrepare(from, message);
      case "accept":
        return void acceptor.handleAccept(from, message);
      case "drop":
        handleDrop(this.context, log, acceptor, from, message);
        if (log.generation !== generation) this.#node.owner.handleDrop(this.context.storage.info);
    }
  }
}
