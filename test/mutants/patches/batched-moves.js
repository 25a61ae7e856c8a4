/** Mutants of the batched moves of idle partitions (rule 29). */
const moves = (title) => ({ file: "scenarios/batched-moves.test.js", title });

export const mutants = [
  {
    name: "batched-move-misses-slot",
    flaw: "A replica promises to a batched move though it has a slot that the mover lacks",
    file: "partition/batched-moves/steps",
    find: `answer.applied === chosen && answer.accepted.length === 0`,
    replace: `true`,
    scenario: moves("a write that its mover has missed"),
  },
  {
    name: "batched-move-misses-intent",
    flaw: "An elector lets a batched move go on though it has an intent that the mover does not fence",
    file: "partition/batched-moves/steps",
    find: `state.ledger.intents.every(isFenced)`,
    replace: `true`,
    scenario: moves("an intent that its mover has not heard of"),
  },
  {
    name: "batched-move-ignores-refusal",
    flaw: "A batched move goes on with a partition for which a node has not taken the last step",
    file: "node/batched-moves/move-batch",
    find: `!this.#refused.has(move) &&`,
    replace: ``,
    scenario: moves("a write that its mover has missed"),
  },
  {
    name: "batched-move-forgets-lease",
    flaw: "A copy that is not loaded records a promise during a lease, and then forgets to wait for that",
    file: "partition/batched-moves/idle-copy",
    find: ` && this.paxos.acceptor.canPromiseAtOnce(mover)`,
    replace: ``,
    scenario: moves("only seems to be gone"),
  },
  {
    name: "batched-move-answered-before-sync",
    flaw: "A step of a batched move is answered before it is on disk",
    file: "node/batched-moves/idle-copies",
    find: `store.afterSync(store.position,`,
    replace: `store.afterSync(0,`,
    scenario: moves("what a crash leaves"),
  },
  {
    name: "batched-move-term-taken-twice",
    flaw: "A node takes the term of a batched move again when the last step is repeated",
    file: "partition/batched-moves/idle-copy",
    find: `context.view.office !== office && `,
    replace: ``,
    scenario: moves("hands its term over once"),
  },
  {
    name: "batched-move-forgets-copy",
    flaw: "A batched move does not come back to the copy at a node that is down, and then stays a member",
    file: "node/batched-moves/mover",
    find: `deferredWork.addWhileMember(node, id);`,
    replace: `continue;`,
    scenario: moves("drop its copy when it is back"),
  },
  {
    name: "batched-move-without-timers",
    flaw: "A replica that a batched move has filled does not know when its keys expire",
    file: "partition/batched-moves/idle-copy",
    find: `this.#timers.update(log.machine?.head);`,
    replace: ``,
    scenario: moves("expire on time"),
  },
];
