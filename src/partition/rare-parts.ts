import { directoryId } from "../cluster/genesis.js";
import type { Tombstone } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import type { Message } from "../paxos/messages.js";
import { isCallOf, type Call } from "../wire/call.js";
import { DirectoryReporter } from "./directory-reporter.js";
import { FollowerService } from "./follower-service.js";
import { Exports } from "./operations/exports.js";
import { ForcedDeletion, givesUpKeys, isOnlyReplicaUnusable } from "./operations/forced-deletion.js";
import type { PartitionContext } from "./partition-context.js";
import type { KvPaxosNode } from "./paxos-state-machine.js";
import { DirectoryUpdater } from "./placement/directory-updater.js";
import type { NodePorts } from "./ports.js";

/**
 * The parts of a loaded partition that plain reads and writes do not need. Each is built when it is first used, and
 * dropped when it is done. A steady partition has none.
 */
export class RareParts {
  readonly #context: PartitionContext;
  readonly #paxos: KvPaxosNode;
  readonly #node: NodePorts;
  readonly #directoryReporter: DirectoryReporter | undefined;
  #follower: FollowerService | undefined;
  #directoryUpdater: DirectoryUpdater | undefined;
  #exports: Exports | undefined;
  #deletion: ForcedDeletion | undefined;

  constructor(context: PartitionContext, paxos: KvPaxosNode, node: NodePorts, forcedDeletion?: Tombstone) {
    this.#context = context;
    this.#paxos = paxos;
    this.#node = node;
    this.#directoryReporter = context.descriptor.id === directoryId ? new DirectoryReporter(node) : undefined;
    if (forcedDeletion)
      this.#deletion = new ForcedDeletion(context, paxos, node.catalog, this.directoryUpdater, forcedDeletion);
  }

  /** The parts that a partition needs as soon as it is loaded, if any. */
  static atLoad(context: PartitionContext, paxos: KvPaxosNode, node: NodePorts): RareParts | undefined {
    const { id } = context.descriptor;
    const forcedDeletion = paxos.log.machine ? undefined : node.catalog.forcedDeletionOf(id);
    return forcedDeletion || id === directoryId ? new RareParts(context, paxos, node, forcedDeletion) : undefined;
  }

  get follower(): FollowerService {
    return (this.#follower ??= new FollowerService(this.#context, this.#paxos, this.#node.owner));
  }

  get directoryUpdater(): DirectoryUpdater {
    return (this.#directoryUpdater ??= new DirectoryUpdater(this.#context, this.#node.directory, this.#node.owner));
  }

  get exports(): Exports {
    return (this.#exports ??= new Exports(this.#context, this.#paxos.log));
  }

  /** Whether a part keeps the partition loaded. */
  get isBusy(): boolean {
    return this.#deletion?.isDecided === true || this.#exports?.isBusy === true;
  }

  /** Whether no part needs ticks. */
  get isQuiet(): boolean {
    return (this.#follower?.isQuiet ?? true) && !this.#exports;
  }

  /** Whether no part needs full steps. The directory's updater goes on by itself. */
  get isSteady(): boolean {
    return !this.#follower && !this.#exports && !this.#deletion && !this.#directoryReporter;
  }

  get isUpdatingDirectory(): boolean {
    return this.#directoryUpdater?.isBusy === true;
  }

  /**
   * Handles a call while this node does not lead. If it is the only replica and cannot lead, no other node can either,
   * so it has clients send their calls here.
   */
  admit(call: Call): void {
    const [context, paxos] = [this.#context, this.#paxos];
    const isUnusable = isOnlyReplicaUnusable(context, paxos);
    call.enter?.("leader");
    if (isUnusable && isCallOf(call, "locate")) this.follower.redirect(call, context.self);
    else if (isUnusable && givesUpKeys(call))
      (this.#deletion ??= new ForcedDeletion(context, paxos, this.#node.catalog, this.directoryUpdater)).submit(call);
    else if (isUnusable) this.follower.refuse(call);
    else this.follower.admit(call);
  }

  handle(from: NodeId, message: Message): void {
    this.#deletion?.handle(from, message);
  }

  handleLeaderFound(leader: NodeId): void {
    this.#follower?.handleLeaderFound(leader);
  }

  /** Called when this node begins to lead. Returns the calls that have waited for that. */
  handleLeading(): Call[] {
    const held = this.takeHeldCalls();
    this.#deletion = undefined;
    return held;
  }

  takeHeldCalls(): Call[] {
    return [...(this.#follower?.take() ?? []), ...(this.#deletion?.take() ?? [])];
  }

  tickExports(): void {
    this.#exports?.tick();
  }

  tickHeldCalls(): void {
    this.#follower?.tick();
    this.#deletion?.tick();
  }

  closeExports(): void {
    this.#exports?.close();
  }

  /** Tells the node what has changed in the directory, if this is its copy of that. */
  reportDirectory(): void {
    this.#directoryReporter?.report(this.#context.view, this.#paxos.log.machine);
  }

  dropFinished(): void {
    if (this.#follower?.isQuiet && !this.#paxos.candidate) this.#follower = undefined;
    if (!this.#exports?.isBusy) this.#exports = undefined;
  }
}
