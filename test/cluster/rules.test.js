import { expect } from "chai";
import { completePolicy, matchesPattern } from "#dist/model/policy.js";
import {
  checkPattern,
  patternsOverlap,
  ruleFor,
  ruleLimits,
  unmetFields,
  withRule,
} from "#dist/cluster/policy-rules.js";
import { InvalidArgumentError, LimitExceededError } from "#dist/base/errors.js";

const sizes = new Map(Object.entries({ paris: 3, tokyo: 3, lima: 1 }));
const setAll = (patterns) => patterns.reduce((rules, match) => withRule(rules, { match }, sizes), []);

/** Every text of up to `length` of those letters. */
function textsOf(letters, length) {
  return length === 0
    ? [""]
    : ["", ...textsOf(letters, length - 1).flatMap((rest) => letters.map((one) => one + rest))];
}

describe("the rules that are set by command", () => {
  it("are tried from the most specific pattern on, whichever was set first", () => {
    const patterns = ["eu/anna", "eu/anna*", "eu/*", "*"];
    for (const order of [patterns, patterns.toReversed()]) {
      const found = ["eu/anna", "eu/annabel", "eu/ben", "us"].map((name) => ruleFor(setAll(order), name).match);
      expect(found).to.deep.equal(patterns);
    }
  });

  it("have one for each pattern, which is replaced whole", () => {
    const first = withRule([], { match: "a", zones: ["paris"] }, sizes);
    expect(withRule(first, { match: "a", reads: "quorum" }, sizes)).to.deep.equal([{ match: "a", reads: "quorum" }]);
  });

  it("refuse what the zones cannot meet", () => {
    const set = (choices) => () => withRule([], { match: "*", ...choices }, sizes);
    expect(set({ zones: ["oslo"] })).to.throw(InvalidArgumentError, 'there is no zone "oslo"');
    expect(set({ zones: ["lima"], nodeFailures: 1 })).to.throw(InvalidArgumentError, "nodeFailures: 1 needs 3");
    expect(set({ zoneFailures: 2 })).to.throw(InvalidArgumentError, "needs 5 zones");
    expect(set({ zones: ["lima"] })).not.to.throw();
  });

  it("are bounded in number and in size", () => {
    const numbered = (count, width) => Array.from({ length: count }, (_, index) => `${index}`.padEnd(width, "x"));
    const full = setAll(numbered(ruleLimits.count, 4));
    expect(() => withRule(full, { match: "more" }, sizes)).to.throw(LimitExceededError, "200 rules");
    expect(withRule(full, { match: "0xxx", reads: "quorum" }, sizes)).to.have.length(ruleLimits.count);
    expect(() => setAll(numbered(100, 250))).to.throw(LimitExceededError, "the limit is 16384");
    expect(() => checkPattern("é".repeat(129))).to.throw(LimitExceededError, "258 bytes");
    expect(() => checkPattern("")).to.throw(InvalidArgumentError);
  });

  it("overlap just when some name fits both patterns", () => {
    const [patterns, names] = [textsOf(["a", "b", "*"], 3), textsOf(["a", "b"], 6)];
    for (const a of patterns) {
      const fitting = names.filter((name) => matchesPattern(a, name));
      for (const b of patterns)
        expect(patternsOverlap(a, b), `${a} and ${b}`).to.equal(fitting.some((name) => matchesPattern(b, name)));
    }
  });

  it("are met by a policy that is stricter, or that differs only in what they leave out", () => {
    const unmet = (rule, choices) => unmetFields(rule, completePolicy(choices, sizes, "paris"));
    const rule = { zones: ["paris", "tokyo"], nodeFailures: 0, mirrors: ["paris"] };
    expect(unmet(rule, { zones: ["paris"], mirrors: ["paris"], reads: "quorum" })).to.deep.equal([]);
    expect(unmet(rule, {})).to.deep.equal(["zones", "mirrors"]);
    expect(unmet({ zoneFailures: 1, reads: "quorum", zones: null }, {})).to.deep.equal(["zoneFailures", "reads"]);
  });
});
