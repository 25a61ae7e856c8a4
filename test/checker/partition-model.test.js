import { expect } from "chai";
import { checkLinearizable } from "./linearizability.js";
import { partitionModel } from "./partition-model.js";

const at = (call, end, [input, output]) => ({ client: 0, call, return: end, input, output });
const unknown = (call, [input]) => at(call, Infinity, [input, undefined]);
const inTurn = (...steps) => steps.map((step, index) => at(10 * index + 10, 10 * index + 15, step));
const txn = (revision, ...parts) => [
  { type: "txn", checks: [], ops: parts.map(([op]) => op) },
  { ok: true, revision, results: parts.map(([{ op }, result]) => ({ op, ...result })) },
];
const put = (key, value) => [{ op: "put", key, value }];
const get = (key, value, revision) => [{ op: "get", key }, { entry: value && { value, revision } }];
const remove = (key, deleted) => [{ op: "delete", key }, { deleted }];
const increment = (key, value, by) => [{ op: "increment", key, by }, { value }];
const offer = (key, value, created, entry) => [
  { op: "putIfAbsent", key, value },
  { created, entry },
];
const checked = (key, revision, [input, output]) => [{ ...input, checks: [{ key, revision }] }, output];
const refused = (revision, [input]) => [input, { ok: false, revision, results: [] }];
const read = (...parts) => txn(undefined, ...parts);
const destroy = (deleted) => [{ type: "destroy" }, { deleted }];
const list = (range, ...entries) => [
  { type: "list", ...range },
  { entries: entries.map(([key, value, revision]) => ({ key, value, revision })) },
];

const accepted = {
  "no operations": [],
  "a read that overlaps a write and misses it": [at(0, 9, txn(1, put("a", "x"))), at(1, 2, read(get("a")))],
  "a read called at the instant a write returns": [at(0, 5, txn(1, put("a", "x"))), at(5, 6, read(get("a")))],
  "a txn that sees its own writes and takes one revision": inTurn(
    txn(1, put("a", "4"), increment("a", 5), get("a", "5", 1), increment("b", -2, -2), remove("a", true), get("a")),
    txn(1, get("b", "-2", 1)),
  ),
  "writes that change nothing and take no revision": inTurn(
    txn(1, offer("a", "x", true, { value: "x", revision: 1 })),
    txn(1, offer("a", "y", false, { value: "x", revision: 1 }), remove("b", false)),
    refused(1, checked("a", 0, txn(2, put("a", "z")))),
    checked("a", 1, txn(2, put("a", "z"))),
  ),
  "an increment of text that undoes its whole txn": inTurn(
    txn(1, put("a", "1.5")),
    [txn(2, put("b", "x"), increment("a"))[0], { error: "INVALID_ARGUMENT" }],
    txn(1, get("b")),
  ),
  "an increment beyond the safe integers that is refused": inTurn(txn(1, put("a", String(Number.MAX_SAFE_INTEGER))), [
    txn(2, increment("a"))[0],
    { error: "LIMIT_EXCEEDED" },
  ]),
  "lists by range, in the order of UTF-8 bytes": inTurn(
    txn(1, put("a", "x"), put("b/\u{1f600}", "y"), put("b/\uffff", "z")),
    list({ prefix: "b/" }, ["b/\uffff", "z", 1], ["b/\u{1f600}", "y", 1]),
    list({ reverse: true, limit: 1 }, ["b/\u{1f600}", "y", 1]),
    list({ start: "a", end: "b/\uffff" }, ["a", "x", 1]),
  ),
  "revisions that carry on across a destroy": inTurn(
    destroy(false),
    destroy(true),
    txn(2, put("a", "x")),
    destroy(true),
    txn(4, get("a"), put("b", "y")),
  ),
  "an unknown write that never happens": [unknown(0, read(put("a", "x"))), ...inTurn(txn(1, put("b", "y")))],
  "an unknown write that happens late": [
    unknown(0, read(put("a", "x"))),
    ...inTurn(read(get("a")), txn(1, put("a", "y")), read(get("a", "x", 2))),
  ],
  "an unknown destroy": [unknown(0, destroy()), ...inTurn(txn(1, put("a", "x")), txn(2, get("a")))],
  "an unknown write that must be kept for a later revision": [
    unknown(0, read(put("a", "x"))),
    unknown(1, read(put("b", "y"))),
    ...inTurn(txn(2, put("a", "p"), put("b", "q")), txn(3, get("a", "p", 2))),
  ],
};

const rejected = {
  "a stale read": inTurn(txn(1, put("a", "x")), txn(2, put("a", "y")), read(get("a", "x", 1))),
  "a lost write": inTurn(txn(1, put("a", "x")), read(get("a"))),
  "a revision given twice": [at(0, 9, txn(1, put("a", "x"))), at(0, 9, txn(1, put("b", "y")))],
  "a revision that nothing wrote": inTurn(txn(1, put("a", "x")), txn(3, put("a", "y"))),
  "an increment applied twice": inTurn(read(increment("n", 1)), read(get("n", "2", 2))),
  "an unknown increment applied twice": [unknown(0, read(increment("n"))), ...inTurn(read(get("n", "2", 2)))],
  "a torn transaction": [at(0, 9, txn(1, put("a", "x"), put("b", "y"))), at(1, 2, read(get("a", "x", 1), get("b")))],
  "a list that misses a key": inTurn(txn(1, put("a", "x")), txn(2, put("b", "y")), list({}, ["b", "y", 2])),
  "an unknown write seen and then unseen": [
    unknown(0, read(put("a", "x"))),
    ...inTurn(read(get("a", "x", 1)), read(get("a"))),
  ],
  "an unknown write seen before its call": [unknown(99, read(put("a", "x"))), ...inTurn(read(get("a", "x", 1)))],
  "a write past a failed check": inTurn(txn(1, put("a", "x")), checked("a", 0, txn(2, put("a", "y")))),
  "a write past a check on another value": inTurn(txn(1, put("a", "x")), [
    { type: "txn", checks: [{ key: "a", value: "y" }], ops: put("b", "z") },
    { ok: true, revision: 2, results: [{ op: "put" }] },
  ]),
  "a count that misses a key": inTurn(txn(1, put("a", "x"), put("b", "y")), [{ type: "count" }, { count: 1 }]),
  "a key that outlives the deletion of its range": inTurn(
    txn(1, put("a", "x"), put("b", "y")),
    [{ type: "deleteRange" }, { revision: 2, deleted: 2 }],
    read(get("b", "y", 1)),
  ),
  "a destroy that finds nothing among keys": inTurn(txn(1, put("a", "x")), destroy(false)),
};

describe("the checker, on a partition", () => {
  for (const [name, history] of Object.entries(accepted)) {
    it(`accepts ${name}`, () => {
      expect(checkLinearizable(partitionModel, history)).to.include({ verdict: "linearizable", explanation: "" });
    });
  }

  for (const [name, history] of Object.entries(rejected)) {
    it(`rejects ${name}`, () => {
      expect(checkLinearizable(partitionModel, history).verdict).to.equal("violation");
    });
  }

  it("explains a violation by the state and the operations that matter", () => {
    expect(checkLinearizable(partitionModel, rejected["a stale read"]).explanation.split("\n")).to.deep.equal([
      "The history is not linearizable.",
      "The longest order found has 2 of the 3 answered operations.",
      "Its last writes that matter:",
      '  #0 client 0 [10, 15] put "a" "x" -> ok at revision 1',
      '  #1 client 0 [20, 25] put "a" "y" -> ok at revision 2',
      'The state after it: revision 2, {"a": "y"@2}',
      "Not ordered:",
      '  #2 client 0 [30, 35] get "a" -> "x"@1',
      '    here it would give "y"@2 at revision 2',
    ]);
  });

  it("is undecided when its steps run out", () => {
    const history = accepted["revisions that carry on across a destroy"];
    const { verdict, explanation } = checkLinearizable(partitionModel, history, { stepsMax: 2 });
    expect(verdict).to.equal("undecided");
    expect(explanation).to.include("used up its 2 steps");
  });

  it("refuses an operation that was recorded wrongly", () => {
    const [input, output] = txn(1, put("a", "x"));
    for (const operation of [at(2, 1, [input, output]), at(1, 2, [input]), at(1, Infinity, [input, output])]) {
      expect(() => checkLinearizable(partitionModel, [operation])).to.throw(TypeError, "operation #0");
    }
  });
});
