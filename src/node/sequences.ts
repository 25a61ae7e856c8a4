import type { NodeId } from "../model/node-id.js";
import { ballotOf, type Ballot } from "../paxos/ballot.js";

/** Hands out the numbers that a node must never use twice: serial numbers for its messages, and ballots. */
export class Sequences {
  readonly #self: NodeId;
  readonly #boot: number;
  #serial: number;
  #beat = 0;
  #ballotRound = 0;

  constructor(self: NodeId, boot: number) {
    this.#self = self;
    this.#boot = boot;
    // Each boot has a range of its own, so a late answer to an earlier boot matches nothing.
    this.#serial = (boot % 2 ** 14) * 2 ** 38;
  }

  nextSerial(): number {
    return ++this.#serial;
  }

  /** Numbers a proposal. An answer also names the term, which belongs to one boot, so these can stay small. */
  nextBeat(): number {
    return ++this.#beat;
  }

  /** One counter serves all partitions, so a round is used once even if its partition was unloaded in between. */
  ballotAbove([round]: Ballot): Ballot {
    this.#ballotRound = Math.max(this.#ballotRound, round) + 1;
    return ballotOf(this.#ballotRound, this.#self, this.#boot);
  }
}
