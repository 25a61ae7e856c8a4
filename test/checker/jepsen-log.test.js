import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { needsVariable } from "../support/needs.js";
import { parseJepsenLog } from "./jepsen-log.js";
import { checkLinearizable } from "./linearizability.js";
import { registerModel } from "./register-model.js";

const log = (...events) => events.map((event) => `INFO  jepsen.util - ${event}\n`).join("");

describe("the parser of Jepsen logs", () => {
  it("pairs each call with its outcome", () => {
    const text = log(
      "0\t:invoke\t:cas\t[1 2]",
      "1 :invoke :write 0",
      "0 :fail :cas [1 2]",
      "1 :info :write :timed-out",
      "2 :invoke :read nil",
      "2 :ok :read nil",
      "2 :invoke :read nil",
      "2 :fail :read :timed-out",
    );
    expect(parseJepsenLog(text)).to.deep.equal([
      { client: "0", call: 1, return: 3, input: { type: "cas", from: 1, to: 2 }, output: { ok: false } },
      { client: "1", call: 2, return: Infinity, input: { type: "write", value: 0 }, output: undefined },
      { client: "2", call: 5, return: 6, input: { type: "read" }, output: { value: null } },
      { client: "2", call: 7, return: Infinity, input: { type: "read" }, output: undefined },
    ]);
  });

  it("names a line that it cannot read", () => {
    expect(() => parseJepsenLog(log("0 :invoke :read nil", "0 :ok :append 1"))).to.throw(SyntaxError, "line 2");
    expect(() => parseJepsenLog(log("0 :ok :read 1"))).to.throw(SyntaxError, "line 1");
  });
});

// These are Porcupine's etcd histories, with a verdicts.tsv. They are not part of the project.
const folder = process.env.DPAXOS_HISTORIES;
needsVariable("DPAXOS_HISTORIES").describe("the checker, on Jepsen's histories of etcd", () => {
  const read = (name) => readFileSync(join(folder, name), "utf8");

  it("agrees with all 52 known verdicts", () => {
    const rows = read("verdicts.tsv").trim().split("\n");
    expect(rows).to.have.length(52);
    for (const [name, isLinearizable] of rows.map((row) => row.split("\t"))) {
      const { verdict } = checkLinearizable(registerModel, parseJepsenLog(read(name)));
      expect(verdict, name).to.equal({ true: "linearizable", false: "violation" }[isLinearizable]);
    }
  });
});
