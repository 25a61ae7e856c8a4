import { expect } from "chai";
import { put, Stage } from "./stage.js";

describe("overload", () => {
  const tuning = { partitionCallsMax: 40, nodeCallsMax: 40, slotsInFlightMax: 1, batchBytesMax: 300 };

  it("holds a bounded number of calls, keeps its leader, and does not starve a quiet partition", () => {
    const stage = new Stage({ tuning, syncMs: 10 });
    const busy = stage.user("a");
    busy.put("k", "v");
    const { leader } = busy.describe();
    const quiet = stage.user("a", "quiet");
    quiet.put("k", "v");
    quiet.obey({ kind: "handoff", node: leader });
    const elections = stage.counts.election_started;

    const calls = Array.from({ length: 1000 }, (_, index) =>
      busy.start(put(`k${index % 10}`, `${index}`), { timeoutMs: 2000 }),
    );
    let heldMax = 0;
    let quietMsMax = 0;
    while (calls.some(({ output }) => !output)) {
      const startedAtMs = stage.scheduler.nowMs;
      const call = quiet.start(put("k", "v"));
      stage.until(() => {
        heldMax = Math.max(heldMax, stage.machine(leader).node.member.load.calls);
        return call.output;
      }, "the quiet write");
      expect(call.output.ok).to.equal(true);
      quietMsMax = Math.max(quietMsMax, stage.scheduler.nowMs - startedAtMs);
    }
    const codes = new Set(calls.map(({ output }) => output.code));
    expect([...codes])
      .to.include.members([undefined, "OVERLOADED"])
      .and.not.include("UNAVAILABLE");
    expect(heldMax).to.be.within(40, 50);
    expect(quietMsMax).to.be.below(100);
    expect(stage.counts.election_started).to.equal(elections);
  });

  it("keeps a bounded number of partitions in memory, and serves them all in turn", () => {
    const stage = new Stage({ tuning: { awakeMax: 30 } });
    const { client } = stage.user("a");
    const outputs = [];
    for (let index = 0; index < 120; index++) {
      client.call(`p${index}`, put("k", "v"), { timeoutMs: 50_000 }, (output) => outputs.push(output));
    }
    let awakeMax = 0;
    stage.until(() => {
      awakeMax = Math.max(awakeMax, ...stage.machines.map(({ partitions }) => partitions.awake.size));
      return outputs.length === 120;
    }, "the writes");
    expect(outputs.filter(({ code }) => code)).to.deep.equal([]);
    expect(awakeMax).to.be.within(30, 31);
  });
});
