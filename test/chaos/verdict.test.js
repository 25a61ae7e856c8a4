import { expect } from "chai";
import { InvalidArgumentError, OutcomeUnknownError, UnavailableError } from "#dist/base/errors.js";
import { Recorder } from "./recorder.js";
import { checkHistories } from "./verdict.js";
import { caller } from "./workload.js";

/** The failures of a run in which a put ends with `putAnswer`, and a later get finds the value or does not. */
async function failuresOf(putAnswer, { found }) {
  const partition = {
    put: async () => (putAnswer instanceof Error ? Promise.reject(putAnswer) : putAnswer),
    get: async () => (found ? { text: () => "value", revision: 1 } : undefined),
  };
  const recorder = new Recorder();
  const call = caller(recorder, "client", { partition: () => partition }, "p");
  await call("put", "key", "value");
  await call("get", "key");
  checkHistories(recorder);
  return [...recorder.failures.keys()].join("\n");
}

describe("the chaos run's verdict", () => {
  it("requires an acknowledged write to be read", async () => {
    expect(await failuresOf({ revision: 1 }, { found: true })).to.equal("");
    expect(await failuresOf({ revision: 1 }, { found: false })).to.include("not linearizable");
  });

  it("requires a write that was reported as not applied never to be read", async () => {
    expect(await failuresOf(new UnavailableError("down"), { found: false })).to.equal("");
    expect(await failuresOf(new UnavailableError("down"), { found: true })).to.include("not linearizable");
  });

  it("allows either fate to a write whose outcome is unknown", async () => {
    for (const found of [true, false]) expect(await failuresOf(new OutcomeUnknownError("?"), { found })).to.equal("");
  });

  it("fails on an error that no fault explains", async () => {
    expect(await failuresOf(new InvalidArgumentError("bad key"), { found: false })).to.include("bad key");
    expect(await failuresOf(new TypeError("a bug"), { found: false })).to.include("a bug");
  });
});
