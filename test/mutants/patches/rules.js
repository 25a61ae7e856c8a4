/** Mutants of the policy rules under which a partition is created. */
const scenario = { file: "scenarios/rules.test.js", title: "binds a zone that was cut off" };

export const mutants = [
  {
    name: "creation-under-old-rules",
    flaw: "A partition is created though the policy rules changed after it was planned",
    file: "directory/directory-client",
    find: `if (old?.type !== "live") transaction.checks.push(this.#checkOfMembers);`,
    replace: "",
    scenario,
  },
  {
    name: "plan-kept-under-new-rules",
    flaw: "A node that hears of new rules keeps its plan for a partition that it is creating",
    file: "directory/new-partition",
    find: "cluster.membership === membership ? first : place()",
    replace: "first",
    scenario,
  },
  {
    name: "rules-by-command-ignored",
    flaw: "A node ignores the rules of `dpaxos policy` when it creates a partition",
    file: "cluster/policy-rules",
    find: "membership.rules ? [...membership.rules, ...fileRules] : fileRules",
    replace: "fileRules",
    suits: ({ changesRules }) => changesRules,
    caughtBy: /which its policy bars/,
  },
];
