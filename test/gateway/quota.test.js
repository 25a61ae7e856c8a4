import { expect } from "chai";
import { Quota } from "#dist/gateway/limits.js";

/** Takes one unit after another for the user, and returns their releases. */
function takeAll(quota, user) {
  const releases = [];
  while (quota.hasRoomFor(1, user)) releases.push(quota.take(1, user));
  return releases;
}

describe("a gateway's quota", () => {
  it("lets one user have all of it, and keeps a bounded reserve for the others", () => {
    const quota = new Quota(64);
    const taken = ["shop", undefined, "a", "b", "c", "d", "e"].map((user) => takeAll(quota, user).length);
    expect(taken).to.deep.equal([64, 0, 2, 2, 2, 2, 0]);
  });

  it("gives a user its part of the reserve again once it has released it", () => {
    const quota = new Quota(64);
    takeAll(quota, "shop");
    for (const release of takeAll(quota, "billing")) release();
    expect(takeAll(quota, "billing")).to.have.length(2);
  });
});
