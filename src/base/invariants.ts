/**
 * Errors that stop one partition at one node. Thrown in a step of a partition, or while it is loaded, they end the
 * node's part in that partition until the process restarts. The node serves its other partitions, and the partition's
 * other replicas take over. Unlike a `DamageError`, they change nothing on the disk.
 */
export class PartitionStopError extends Error {
  override readonly name: string = "PartitionStopError";
}

/** The code has reached a state that it must never reach, so going on could give a wrong answer. */
class InvariantError extends PartitionStopError {
  override readonly name = "InvariantError";

  constructor(invariant: string) {
    super(`broken invariant: ${invariant}`);
  }
}

/** The partition holds data that a later release wrote (rule 24). `what` names it, as in "slot 7 has version 3". */
export class UnknownVersionError extends PartitionStopError {
  override readonly name = "UnknownVersionError";

  constructor(what: string) {
    super(`${what}, which this release does not know; upgrade this node`);
  }
}

/** Checks an invariant, in production too. `invariant` says what must hold, and must not contain keys or values. */
export function assert(condition: boolean, invariant: string): asserts condition {
  if (!condition) throw new InvariantError(invariant);
}
