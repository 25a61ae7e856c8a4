/**
 * The two faults that cost a node one partition's copy and leave the process running: damaged storage (`DamageError`), and
 * a broken invariant (`PartitionStopError`). A damaged copy is repaired. A stopped one is not used until the node restarts.
 */
import { fromByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import { PartitionStopError } from "../base/invariants.js";
import { PaxosNode } from "../paxos/paxos-node.js";
import type { PaxosHost } from "../paxos/ports.js";
import type { PartitionContext } from "./partition-context.js";
import type { KvFactory, KvPaxosNode } from "./paxos-state-machine.js";
import type { NodePorts } from "./ports.js";

type Context = Pick<PartitionContext, "descriptor" | "stopCause">;
type FaultPorts = Pick<NodePorts, "logger" | "stopped">;
type Fault = DamageError | PartitionStopError;

export function isFault(error: unknown): error is Fault {
  return error instanceof DamageError || error instanceof PartitionStopError;
}

/** Loads the partition's Paxos state and applies its log. If that stops the partition, it is loaded without its copy. */
export function loadPaxos(context: PaxosHost & Context, ports: FaultPorts, factory: KvFactory): KvPaxosNode {
  let paxos: KvPaxosNode;
  try {
    paxos = new PaxosNode(context, factory);
  } catch (error) {
    if (!(error instanceof PartitionStopError)) throw error;
    recordStop(context, ports, error);
    paxos = new PaxosNode(context, factory);
  }
  if (!paxos.log.machine && context.stopCause === undefined) logDamage(context, ports, "found as the partition woke");
  return paxos;
}

/** Reports the fault, and has Paxos stop using this node's copy. */
export function giveUpCopy(context: Context, ports: FaultPorts, paxos: KvPaxosNode, fault: Fault): void {
  if (fault instanceof DamageError) {
    logDamage(context, ports, fault.message);
    paxos.handleDamage();
  } else {
    recordStop(context, ports, fault);
    paxos.stop();
  }
}

function recordStop(context: Context, { stopped }: FaultPorts, error: PartitionStopError): void {
  context.stopCause = error.message;
  stopped.add(context.descriptor, error);
}

function logDamage({ descriptor }: Context, { logger }: FaultPorts, cause: string): void {
  logger.error({ partition: fromByteString(descriptor.name), cause }, "a copy is damaged");
}
