/** Mutants of what reads serve, and of the parts of a copy's state that are not keys. */

/** Has a snapshot arrive without the rows under `prefix`. */
const snapshotWithout = (prefix) => ({
  file: "paxos/log",
  find: `stage(rows: Row[]): void {`,
  replace: `stage(rows: Row[]): void { rows = rows.filter(([key]) => !key.startsWith("${prefix}"));`,
  caughtBy: new RegExp(`in row "${prefix}`),
});
const takesSnapshots = ({ tuning, zones }) => tuning.logBytesMin === 0 && Object.keys(zones).length > 1;

export const mutants = [
  {
    name: "stale-read-garbage",
    flaw: "A stale read gives the right keys and revisions with other values",
    file: "partition/data/queries",
    find: `const { request } = call;`,
    replace: `const { request } = call;
      const answer = call.answer.bind(call);
      if (request.atLeast !== null) call = { ...call, answer: (given) => {
        const entries = given.entries ?? given.results?.map(({ entry }) => entry) ?? [];
        for (const entry of entries) if (entry) entry.value = Buffer.from("garbage");
        answer(given);
      } };`,
    caughtBy: /answers a stale/,
  },
  {
    name: "stale-read-goes-back",
    flaw: "A copy serves a stale read though it is behind what the client has seen",
    file: "partition/follower-service",
    find: `machine.head.revision < atLeast ||`,
    replace: ``,
    suits: ({ zones }) => zones.a >= 3,
  },
  {
    name: "snapshot-without-sessions",
    flaw: "A snapshot lacks the client sessions",
    ...snapshotWithout("c"),
    suits: takesSnapshots,
  },
  {
    name: "snapshot-without-expiry",
    flaw: "A snapshot lacks the expiry index",
    ...snapshotWithout("t"),
    suits: (setting) => takesSnapshots(setting) && setting.names.includes("t"),
  },
  {
    name: "snapshot-without-history",
    flaw: "A snapshot lacks the watch history",
    ...snapshotWithout("w"),
    suits: takesSnapshots,
  },
];
