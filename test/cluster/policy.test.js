import { expect } from "chai";
import fc from "fast-check";
import { amendPolicy, completePolicy, eligibleZones, matchesPattern, policyProblem } from "#dist/model/policy.js";
import { checkProperty, textUpTo } from "../support/property.js";

const sizes = new Map(Object.entries({ tokyo: 3, paris: 2, lima: 5 }));
const policyOf = (choices, zone = "tokyo") => completePolicy(choices, sizes, zone);

describe("a policy's pattern", () => {
  it("matches as the regular expression with .* for each star does", () => {
    const property = fc.property(textUpTo(5, "ab.**"), textUpTo(5, "aab.\n"), (pattern, name) => {
      const expression = new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", ".*")}$`, "s");
      expect(matchesPattern(pattern, name)).to.equal(expression.test(name));
    });
    checkProperty(5_000, property);
  });

  it("decides on a pattern on which backtracking would never end", () => {
    expect(matchesPattern("*a".repeat(100) + "*b", "a".repeat(256))).to.equal(false);
  });
});

describe("a policy", () => {
  it("has the documented defaults", () => {
    expect(policyOf({})).to.deep.equal({
      nodeFailures: 1,
      zoneFailures: 0,
      election: "leader-zone",
      placement: "follow",
      reads: "lease",
      zones: null,
      mirrors: [],
    });
  });

  it("tolerates no failed node by default where the zones are too small, but keeps what was chosen", () => {
    expect(policyOf({}, "paris").nodeFailures).to.equal(0);
    expect(policyOf({ zoneFailures: 1 }).nodeFailures).to.equal(0);
    expect(policyOf({ zones: ["lima"] }, "paris").nodeFailures).to.equal(1);
    expect(policyOf({ nodeFailures: 1 }, "paris").nodeFailures).to.equal(1);
  });

  it("is amended field by field, with 0 and null as choices", () => {
    const policy = policyOf({ zones: ["tokyo"], reads: "quorum" });
    expect(amendPolicy(policy, { zones: undefined })).to.deep.equal(policy);
    const choices = { nodeFailures: 0, zones: null };
    expect(amendPolicy(policy, choices)).to.deep.equal({ ...policy, ...choices });
  });

  it("fits the zones that are allowed and large enough", () => {
    expect(eligibleZones(policyOf({}), sizes)).to.deep.equal(["tokyo", "lima"]);
    expect(eligibleZones(policyOf({ nodeFailures: 1, zones: ["paris", "lima"] }), sizes)).to.deep.equal(["lima"]);
  });

  for (const [choices, field, message] of [
    [{ zones: [] }, "zones", "zones is empty"],
    [{ zones: ["oslo"] }, "zones", 'there is no zone "oslo"'],
    [{ zones: ["tokyo"], mirrors: ["lima"] }, "mirrors", `zone "lima" is not among the policy's zones`],
    [{ zoneFailures: 2 }, "zoneFailures", "needs 5 zones, and the policy can use 3"],
    [{ zoneFailures: 1, nodeFailures: 1 }, "nodeFailures", 'zone "paris" has 2 nodes; nodeFailures: 1 needs 3'],
  ]) {
    it(`blames ${field} for ${JSON.stringify(choices)}`, () => {
      const problem = policyProblem(policyOf(choices), sizes);
      expect(problem.field).to.equal(field);
      expect(problem.message).to.include(message);
    });
  }

  it("can be met with the default nodeFailures whenever there are enough zones", () => {
    const anySizes = fc.array(fc.integer({ min: 1, max: 5 }), { minLength: 1, maxLength: 6 });
    const property = fc.property(anySizes, fc.nat(), fc.nat(), (counts, zoneIndex, failures) => {
      const zones = new Map(counts.map((count, index) => [`z${index}`, count]));
      const zone = `z${zoneIndex % zones.size}`;
      const policy = completePolicy({ zoneFailures: failures % Math.ceil(zones.size / 2) }, zones, zone);
      if (2 * policy.zoneFailures >= zones.size) expect(policyProblem(policy, zones).field).to.equal("zoneFailures");
      else expect(policyProblem(policy, zones)).to.equal(undefined);
      expect(eligibleZones(policy, zones)).to.include(zone);
    });
    checkProperty(500, property);
  });
});
