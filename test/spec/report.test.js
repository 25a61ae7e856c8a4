import { expect } from "chai";
import { readReport } from "../../spec/verifier.js";

/** The lines of a verifier's report, as Spin 6.5.2 prints them. */
function report({ before = "", search = "Full statespace search for:", errors = 0 } = {}) {
  return `${before}
(Spin Version 6.5.2 -- 6 December 2019)
${search}
State-vector 88 byte, depth reached 72, errors: ${errors}
    16713 states, stored
`;
}

describe("the report of a model's search", () => {
  it("counts a complete search, with its witnesses", () => {
    const read = readReport(report({ before: "witness: move_finished" }));
    expect(read).to.deep.equal({ verdict: "holds", states: 16713, witnesses: new Set(["move_finished"]) });
  });

  it("tells a broken assertion from a lack of progress", () => {
    const verdictOf = (before) => readReport(report({ before, errors: 1 })).verdict;
    expect(verdictOf("pan:1: assertion violated (chosen==0) (at depth 87)")).to.equal("assertion");
    expect(verdictOf("pan:1: acceptance cycle (at depth 94)")).to.equal("cycle");
  });

  for (const [name, output] of Object.entries({
    "was cut by depth": report({ before: "error: max search depth too small" }),
    "was cut by memory": report({ before: "pan: reached -DMEMLIM bound" }),
    "was stopped": report({ before: "Warning: Search not completed" }),
    "kept only bits": report({ search: "Bit statespace search for:" }),
    "kept only hashes": report({ search: "Hash-Compact 4 search for:" }),
    "met a mistake in the model": report({ before: "pan:1: assertion violated - invalid array index", errors: 1 }),
    "printed nothing": "",
  })) {
    it(`refuses a search that ${name}`, () => {
      expect(() => readReport(output)).to.throw(/not complete|without a verdict/);
    });
  }
});
