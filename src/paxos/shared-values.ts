/**
 * The values that a loaded partition keeps are mostly equal to those of other partitions, but each that is decoded from
 * a message or a record is an object of its own. These functions return an equal value that shares its memory.
 */
import { InternTable } from "../base/intern-table.js";
import type { NodeId } from "../model/node-id.js";
import { sharedPolicy } from "../model/policy.js";
import { isSame, noBallot, type Ballot } from "./ballot.js";
import type { ElectorState, Term } from "./messages.js";
import type { Electorate, Intent } from "./quorums.js";
import type { PartitionInfo, View } from "./view.js";

/** Node ids and the authors of ballots. */
const names = new InternTable<string>(4096);
const intents = new InternTable<Intent>(4096);
const electorates = new InternTable<Electorate>(4096);
const rules = new InternTable<View["rules"]>(1024);
/** A partition's view, promises and term all name its ballot, and mostly get it in the same step. */
const ballots = new InternTable<Ballot>(4096);
let lastBallot = noBallot;
const noSuccession: ElectorState["succession"] = { promise: noBallot, accepted: null };

export function sharedNodeId(node: NodeId): NodeId {
  return names.intern(node);
}

export function sharedBallot(ballot: Ballot): Ballot {
  if (isSame(ballot, noBallot)) return noBallot;
  if (!isSame(ballot, lastBallot)) lastBallot = ballots.intern([ballot[0], names.intern(ballot[1]), ballot[2]]);
  return lastBallot;
}

export function sharedElectorate(electorate: Electorate): Electorate {
  return electorates.intern(electorate);
}

export function sharedIntent(intent: Intent): Intent {
  return intents.intern(intent);
}

/** The term itself is a new object, which its leader may change. */
export function sharedTerm(term: Term): Term {
  return { ...term, ballot: sharedBallot(term.ballot), intent: sharedIntent(term.intent) };
}

/** The parts that `view` has from `before` stay the same objects, as a part is replaced only when it changes. */
export function sharedView(view: View, before?: View): View {
  const { ballot, turn, leader, boot, intent } = view.office;
  return {
    office:
      view.office === before?.office
        ? view.office
        : {
            ballot: sharedBallot(ballot),
            turn,
            leader: leader === null ? null : sharedNodeId(leader),
            boot,
            intent: sharedIntent(intent),
          },
    electorate: view.electorate === before?.electorate ? view.electorate : electorates.intern(view.electorate),
    rules: view.rules === before?.rules ? view.rules : rules.intern(view.rules),
  };
}

export function sharedInfo({ birth, view }: PartitionInfo): PartitionInfo {
  return { birth: { ...birth, policy: sharedPolicy(birth.policy) }, view: sharedView(view) };
}

export function sharedElectorState({ electorate, ledger, succession, successor }: ElectorState): ElectorState {
  return {
    electorate: electorates.intern(electorate),
    ledger: {
      promise: sharedBallot(ledger.promise),
      floor: sharedBallot(ledger.floor),
      intents: ledger.intents.map(({ ballot, intent }) => ({
        ballot: sharedBallot(ballot),
        intent: sharedIntent(intent),
      })),
    },
    succession: succession.accepted === null && isSame(succession.promise, noBallot) ? noSuccession : succession,
    successor,
  };
}
