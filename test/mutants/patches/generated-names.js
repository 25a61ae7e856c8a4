/** Rule 19: the zones' directories, and the names that point to them. */
const scenario = (title) => ({ file: "scenarios/generated-names.test.js", title });

export const mutants = [
  {
    name: "zone-directory-not-barred",
    flaw: "A change of the members checks a zone's listings without first putting its bar there",
    file: "node/membership/directory-pass",
    find: "yield* raiseBar(rpc, birth.name, cluster.membership, tuning.giveUpMs);",
    replace: "",
    scenario: scenario("by a create that was planned before"),
  },
  {
    name: "cut-off-directory-taken-for-empty",
    flaw: "A drain replaces a directory that it cannot reach, as no zone has said that it is in use",
    file: "node/membership/unused-directories",
    find: "const isAbandoned = !hasQuorums(view, (node) => topology.has(node));",
    replace: "if (outageOf(view, isUp)) return false; const isAbandoned = false;",
    scenario: scenario("hold up the drain of a zone that is cut off"),
  },
  {
    name: "name-check-ignored",
    flaw: "A name passes for a generated one without its check value",
    file: "cluster/generated-names",
    find: "name.endsWith(checkOf(clusterId, text)) ?",
    replace: "true ?",
    scenario: scenario("a name that is made from one"),
  },
  {
    name: "merged-page-runs-on",
    flaw: "A page of all partitions goes on past the last name that one directory has given",
    file: "directory/merged-pages",
    find: "isFull || (last !== undefined && compare(entry.key, last) > 0)",
    replace: "isFull",
    scenario: scenario("more than one directory's share of a page"),
  },
  {
    name: "rebuild-from-mirror-only",
    flaw: "A lost directory is rebuilt without the partitions that the other nodes hold",
    file: "node/membership/held-listings",
    find: "if (info?.birth.name !== name) continue;",
    replace: "if (info?.birth.name !== name || true) continue;",
    scenario: scenario("from the mirror and from what the other nodes hold"),
  },
];
