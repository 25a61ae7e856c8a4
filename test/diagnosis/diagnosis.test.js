import { expect } from "chai";
import { diagnose } from "#dist/diagnosis/diagnosis.js";
import { statusFromReport, statusOfSilentNode } from "#dist/sdk/node-status.js";
import { nodeStatusSchema } from "#dist/wire/reports.js";

const gibibyte = 2 ** 30;
const nine = "a1 a2 a3 b1 b2 b3 c1 c2 c3";

/**
 * What `client.status()` gives for nodes whose zone is their first letter. `lost` lists the directions in which messages are
 * lost, as "FROM>TO" with a node, a zone or nothing (everyone) at each end. `silent` run, but do not answer the client.
 */
function cluster({ names = nine, dead = [], silent = [], lost = [], all = {}, ...own } = {}) {
  const members = names.split(" ");
  const among = (prefixes, name) => prefixes.some((prefix) => name.startsWith(prefix));
  const ways = lost.map((way) => way.split(">"));
  const isLost = (from, to) => among(dead, from) || ways.some(([a, b]) => from.startsWith(a) && to.startsWith(b));
  return members.map((name) => {
    if (among([...dead, ...silent], name)) return statusOfSilentNode(name, name[0]);
    const peers = members.filter((peer) => peer !== name);
    return {
      ...statusOfSilentNode(name, name[0]),
      state: "up",
      problem: null,
      rttMs: 2,
      unheard: peers.filter((peer) => isLost(peer, name)),
      unreachable: peers.filter((peer) => isLost(peer, name) || isLost(name, peer) || own[peer]?.state),
      reachesDirectory: true,
      version: "1.0.0",
      disk: { dataBytes: gibibyte, freeBytes: 10 * gibibyte, totalBytes: 100 * gibibyte },
      clockOffsetMs: 0,
      ...all,
      ...own[name],
    };
  });
}

const lowDisk = { dataBytes: 90 * gibibyte, freeBytes: 1.5 * gibibyte, totalBytes: 100 * gibibyte };

/** The options for a zone with one node for each machine's name in `machines`. */
function onMachines(machines, own = {}) {
  const nodes = machines.split(" ").map((machine, index) => [`a${index + 1}`, { machine, ...own[`a${index + 1}`] }]);
  return { names: nodes.map(([name]) => name).join(" "), ...Object.fromEntries(nodes) };
}

/** Each case lists every expected problem, as its kind and words that its text must contain. */
const cases = {
  "finds nothing in a healthy cluster": [{}],
  "warns once of a certificate that the nodes share, and later of one for HTTP": [
    { all: { certificates: ["nats", "http"].map((kind) => ({ kind, endsAtMs: Date.now() + 20 * 86_400_000 })) } },
    ["certificate-ending", "The certificate of the NATS server of a1, a2"],
  ],
  "names a dead node once, though all others report it": [{ dead: ["a1"] }, ["node-down", "a1 is down. Start it"]],
  "recognizes a node that only the client cannot reach": [{ silent: ["a1"] }, ["node-down", "its peers still hear it"]],
  "takes the nodes of one machine for one failure": [
    onMachines("x y z x y z", { a1: { state: "disk-failed" }, a4: { state: "disk-failed" } }),
    ["disk-failed", "a1"],
    ["disk-failed", "a4"],
  ],
  "says that a zone has too few machines for its rules": [
    { ...onMachines("x y z x y z"), all: { replicasMax: 5 } },
    ["few-machines", "Zone a has 3 machines, so a partition with 5 replicas"],
  ],
  "says that a zone has lost its quorum": [
    { dead: ["b1"], b2: { state: "disk-failed", problem: "no space", disk: lowDisk } },
    ["node-down", "b1"],
    ["disk-failed", "b2 cannot write, so it counts as down: no space"],
    ["quorum-lost", "Zone b has lost its quorum, with 1 of 3 nodes"],
  ],
  "counts a node that is cut off as missing from the quorum": [
    { dead: ["b1"], lost: ["b2>", ">b2"] },
    ["node-down", "b1"],
    ["node-cut-off", "b2 answers clients, but is cut off"],
    ["quorum-lost", "Zone b"],
  ],
  "knows that two of five nodes can be a partition's majority": [
    { names: "a1 a2 a3 a4 a5", dead: ["a1", "a2"] },
    ["node-down", "a1"],
    ["node-down", "a2"],
    ["quorum-lost", "nodeFailures below 2"],
  ],
  "names a zone that no one hears once": [{ dead: ["c"] }, ["zone-silent", "No node of zone c answers"]],
  "sees from inside that a zone is cut off": [
    { dead: ["a", "b"], all: { reachesDirectory: false } },
    ["zone-cut-off", "Zone c hears no other zone"],
    ["directory-unavailable", "two of its three zones"],
  ],
  "learns from a third zone that a silent one is running": [
    { silent: ["c"], lost: ["a>c", "c>a"] },
    ["link-broken", "Zone c is in touch with b, but is not heard in a"],
  ],
  "sees a one-way cut from the side that still hears": [
    { silent: ["c"], lost: ["a>c"] },
    ["link-one-way", "Messages from a to c are lost"],
  ],
  "sees a one-way cut from a third zone": [{ lost: ["c>b"] }, ["link-one-way", "Messages from c to b are lost"]],
  "sees a cut between two other zones": [{ lost: ["b>c", "c>b"] }, ["link-broken", "between zones b and c"]],
  "names a link between two nodes once": [{ lost: ["a1>b2", "b2>a1"] }, ["link-broken", "a1 is out of touch with b2"]],
  "blames a node that receives nothing, and not its peers": [
    { lost: [">b2"] },
    ["link-one-way", "c2 and c3 to b2 are lost"],
  ],
  "counts the directory as available while one node reaches it": [
    { all: { reachesDirectory: false }, b1: { reachesDirectory: true } },
  ],
  "advises init once for a new cluster": [
    { dead: ["c3"], all: { state: "uninitialized" } },
    ["uninitialized", 'start c3, and then run "dpaxos init"'],
  ],
  "does not advise init if some nodes are members": [
    { a2: { state: "uninitialized" } },
    ["uninitialized", "It joins when"],
  ],
  "names a stranger": [{ a2: { state: "stranger" } }, ["stranger", "dpaxos member replace a2"]],
  "names an overloaded node": [{ a2: { overloaded: true, waiting: 900 } }, ["overloaded", "holds 900"]],
  "names a stopped partition and its cause": [
    { a2: { stopped: [{ partition: "cart", cause: "broken invariant: x" }] } },
    ["partition-stopped", 'a2 has stopped its part in "cart" (broken invariant: x)'],
  ],
  "names a stuck transaction and what it waits for": [
    {
      a2: {
        stuckTransactions: [
          {
            transaction: "k3/7",
            partition: "bob",
            state: "prepared",
            waitsFor: "alice",
            cause: "no answer",
            ageMs: 12_000,
            count: 1,
          },
        ],
      },
    },
    ["transaction-stuck", 'k3/7 is 12 s old. It holds keys of "bob", and waits for the decision of "alice": no answer'],
  ],
  "names a clone that only a peer has heard": [{ a1: { refused: ["a2"] } }, ["clone", "A process runs as a2"]],
  "names damaged copies": [{ a2: { damaged: 2 } }, ["copies-damaged", "a2 has a damaged copy of 2 partitions"]],
  "warns of a nearly full disk, after the faults": [
    { a1: { disk: lowDisk }, c1: { overloaded: true } },
    ["overloaded", "c1"],
    ["disk-low", "1.5 GiB of 100 GiB free, and its data takes 90 GiB"],
  ],
  "warns of the clock that is off": [{ b3: { clockOffsetMs: -70_000 } }, ["clock-offset", "b3 is 70 s behind"]],
  "does not blame the nodes for the client's clock": [{ all: { clockOffsetMs: 70_000 } }],
  "does not take a slow answer for an offset": [{ b3: { clockOffsetMs: 900, rttMs: 990 } }],
  "warns of mixed versions": [{ a1: { version: "1.1.0" } }, ["mixed-versions", "1.1.0 on a1; 1.0.0 on 8 nodes"]],
};

describe("the diagnosis of status", () => {
  for (const [title, [situation, ...expected]] of Object.entries(cases)) {
    it(title, () => {
      const problems = diagnose(cluster(situation));
      expect(problems.map(({ kind }) => kind)).to.deep.equal(expected.map(([kind]) => kind));
      problems.forEach(({ message, remedy }, index) => expect(`${message} ${remedy}`).to.include(expected[index][1]));
    });
  }

  it("reads the status of a node whose version says less", () => {
    const said = { name: "a1", zone: "a", state: "up", problem: null, rttMs: null, awake: 1, leading: 0 };
    const older = statusFromReport(nodeStatusSchema.parse({ ...said, unreachable: [] }), 2);
    const problems = diagnose([older, ...cluster().slice(1)]);
    expect(problems.map(({ kind, severity }) => [kind, severity])).to.deep.equal([["mixed-versions", "warning"]]);
  });

  it("measures a clock against the middle of the round trip", () => {
    const { clockOffsetMs } = statusFromReport({ wallMs: Date.now() - 30_000 + 7000 }, 60_000);
    expect(clockOffsetMs).to.be.within(6000, 7000);
  });
});
