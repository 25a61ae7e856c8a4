import { expect } from "chai";
import { nameOf, nodeIdOf } from "#dist/model/node-id.js";
import * as ballots from "#dist/paxos/ballot.js";

const { ballotOf, candidateOf, compareBallots, formatBallot, noBallot, withHop } = ballots;
const nodes = [nodeIdOf("tokyo-1", "a1"), nodeIdOf("tokyo-1", "b2"), nodeIdOf("tokyo-10", "a1")];

describe("ballots", () => {
  it("are ordered by round, then author, then hop, all above noBallot", () => {
    const ascending = [noBallot];
    for (const round of [1, 2, 10]) {
      for (const node of nodes) {
        for (const boot of [1, 2]) {
          for (const hop of [0, 2, 10]) ascending.push(withHop(ballotOf(round, node, boot), hop));
        }
      }
    }
    for (const [i, a] of ascending.entries()) {
      for (const [j, b] of ascending.entries()) {
        expect(Math.sign(compareBallots(a, b))).to.equal(Math.sign(i - j));
        expect(ballots.isAbove(a, b)).to.equal(i > j);
        expect(ballots.isSame(a, [...b])).to.equal(i === j);
        expect(ballots.higherOf(a, b)).to.equal(ascending[Math.max(i, j)]);
      }
    }
  });

  it("name their candidate at every hop", () => {
    const ballot = withHop(ballotOf(7, nodes[0], 3), 2);
    expect(candidateOf(ballot)).to.equal(nodes[0]);
    expect(nameOf(candidateOf(ballot))).to.equal("tokyo-1");
    expect(formatBallot(ballot)).to.equal("7.tokyo-1.2");
  });

  it("are parsed strictly", () => {
    const fits = (value) => ballots.ballotSchema.safeParse(value).success;
    expect([noBallot, ballotOf(1, nodes[0], 1)].every(fits)).to.equal(true);
    expect([[-1, "a", 0], [1.5, "a", 0], [2 ** 53, "a", 0], [1, 2, 0], [1, "a"], null].filter(fits)).to.deep.equal([]);
  });
});
