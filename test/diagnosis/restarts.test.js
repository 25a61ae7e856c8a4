import { expect } from "chai";
import { diagnose } from "#dist/diagnosis/diagnosis.js";
import { StopClearance } from "#dist/diagnosis/restarts.js";
import { statusOfSilentNode } from "#dist/sdk/node-status.js";

/** Gives a clearance one diagnosis each second, in which a1 has these fields. Returns its verdicts. */
function verdicts(...reports) {
  const clearance = new StopClearance();
  return reports.map((own, second) => {
    const nodes = ["a1", "a2", "a3"].map((name) => ({
      ...statusOfSilentNode(name, "a"),
      ...{ state: "up", problem: null, rttMs: 1, short: 0 },
      ...(name === "a1" && own),
    }));
    return clearance.update(nodes, diagnose(nodes), 1000 * second, 1000 * second + 5);
  });
}

describe("the clearance to stop a node", () => {
  it("takes two diagnoses in a row without an objection", () => {
    for (const objection of [{ short: 1 }, { stopping: true }, { state: "down" }, { damaged: 1 }])
      expect(verdicts({}, objection, {}, {})).to.deep.equal([false, false, false, true]);
  });

  it("waits for counts that began after the last objection", () => {
    const aged = [4000, 5000, 2500, 100].map((countedAgoMs) => ({ countedAgoMs }));
    expect(verdicts({ short: 3 }, ...aged)).to.deep.equal([false, false, false, false, true]);
  });

  it("is not held up by other warnings, or by a release that does not count", () => {
    const older = { version: "0.1.0", short: null };
    expect(verdicts(older, older)).to.deep.equal([false, true]);
  });
});
