/**
 * Shows that a copy holds every acknowledged write, with no leader and no clock (rule 26). It is the first phase of an
 * election, without the promises.
 *
 * A node that has seen a GC ballot knows that every earlier chosen slot is on a write quorum of that ballot's intent
 * (rule 5). If an electorate quorum knows of no higher ballot, no other intent has chosen anything since. If a fence quorum
 * of the intent then has no slot after the copy's, no such slot is chosen.
 */
import { isAbove, isSame } from "../../paxos/ballot.js";
import { noIntents } from "../../paxos/declared-intents.js";
import { firstIntentsOf } from "../../paxos/first-leader.js";
import type { Claim, CopyQuorums, Verdict } from "../../wire/batched-export.js";
import type { Copy } from "../stores/stored-copy.js";

/** The quorums that can confirm this copy, or undefined if its node knows of no GC ballot. */
export function quorumsOf(copy: Copy): CopyQuorums | undefined {
  const { view } = copy.info;
  // A new partition's electors store nothing, and its first ballot is the GC ballot (rule 18).
  const first = view.electorate.generation === 0 ? firstIntentsOf(view.office) : noIntents;
  const { ledger, electorate } = copy.elector() ?? { ledger: first, electorate: view.electorate };
  const declared = ledger.intents.find(({ ballot }) => isSame(ballot, ledger.floor));
  return declared && { ...declared, electorate };
}

export function verdictOn([, slot, ballot, generation]: Claim, copy: Copy): Verdict {
  // A copy that was dropped has no slots either, but its promise was raised to a later GC ballot (rule 6).
  const asReplica = copy.lastSlot() <= slot && !isAbove(copy.promise(), ballot);
  const state = copy.elector();
  // An elector of the first generation stores nothing until it is first asked. A frozen one records no more ballots.
  const asElector = state
    ? state.electorate.generation === generation && !state.successor && !isAbove(state.ledger.promise, ballot)
    : generation === 0;
  return [asReplica, asElector];
}

/** The verdict of a node that has never stored anything of the partition, as a new one's far electors have not. */
export function verdictOfStranger([, , , generation]: Claim): Verdict {
  return [true, generation === 0];
}
