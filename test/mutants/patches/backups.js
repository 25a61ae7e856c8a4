/** Mutants of batched and incremental backups (rule 26). `../catalog.js` describes the fields. */
const scenario = (title) => ({ file: "scenarios/batched-backups.test.js", title });

export const mutants = [
  {
    name: "backup-under-ended-epoch",
    flaw: "A backup takes the copy of an unloaded leader whose replicas have ended their epochs",
    file: "node/partitions/batched-exports",
    find: `nowMs < endMs && epoch === (`,
    replace: `nowMs < endMs || epoch === (`,
    scenario: scenario("a leader that was replaced while it was cut off"),
  },
  {
    name: "backup-of-lagging-copy",
    flaw: "A replica confirms a copy for a backup though it has a later slot itself",
    file: "partition/operations/copy-claims",
    find: `copy.lastSlot() <= slot && `,
    replace: ``,
    scenario: scenario("a replica that has missed a write"),
  },
  {
    name: "backup-without-electors",
    flaw: "A backup trusts a copy's old replicas, and does not ask the electorate for later ballots",
    file: "admin/batched-reader",
    find: `verdictOf(node)?.[1] === true`,
    replace: `verdictOf(node) !== undefined`,
    scenario: scenario("the replicas that a partition has left"),
  },
  {
    name: "backup-of-prepared-copy",
    flaw: "A backup takes a copy in which an acknowledged transaction is still only prepared",
    file: "node/partitions/batched-exports",
    find: ` || copy.head.twoPhase) return null;`,
    replace: `) return null;`,
    scenario: scenario("a participant has only prepared it"),
  },
  {
    name: "increment-misses-new-name",
    flaw: "An incremental backup does not notice that a name now belongs to another partition",
    file: "admin/listed-partition",
    find: `this.knownSlot = earlierId === id ? slot : null;`,
    replace: `this.knownSlot = slot;`,
    scenario: scenario("created again, in batches"),
  },
  {
    name: "increment-misses-one-slot",
    flaw: "An incremental backup takes a partition for unchanged that has had just one more write",
    file: "node/partitions/batched-exports",
    find: `if (leasedSlot === knownSlot) return { slot: leasedSlot };`,
    replace: `if (knownSlot !== null && leasedSlot !== undefined && leasedSlot <= knownSlot + 1) return { slot: knownSlot };`,
    scenario: scenario("a new time to live"),
  },
];
