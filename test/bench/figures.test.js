import { expect } from "chai";
import { timeByStep } from "../../bench/profile/steps.js";
import { between, summarize } from "../../bench/profile/summary.js";
import { Recovery } from "../../bench/recovery.js";

describe("the summary of a CPU profile", () => {
  it("adds up self time by function and by folder, and leaves out idle time", () => {
    const frames = [
      ["(idle)", ""],
      ["apply", "file:///p/dist/kv/state/keys.js"],
      ["apply", "file:///p/dist/kv/state/keys.js"],
      ["parse", "file:///p/node_modules/@scope/name/dist/esm/parse.js"],
      ["(garbage collector)", ""],
    ];
    const nodes = frames.map(([functionName, url], id) => ({ id, callFrame: { functionName, url, lineNumber: 6 } }));
    const { functions, folders } = summarize({ nodes, samples: [0, 1, 2, 3, 4], timeDeltas: [900, 20, 40, 30, 10] });
    expect(functions[0]).to.deep.equal({ name: "apply dist/kv/state/keys.js:7", us: 60, share: 0.6 });
    expect(folders.map(({ name }) => name)).to.deep.equal(["src/kv/", "@scope/name", "(garbage collector)"]);
  });

  it("counts a sample for the innermost step of a put that it is in", () => {
    const frames = [
      ["(root)", "", [1, 2, 5]],
      ["(idle)", ""],
      ["handleBatch", "file:///p/dist/node/transport/batch-receiver.js", [3]],
      ["apply", "file:///p/dist/kv/state-machine.js", [4]],
      ["set", "file:///p/dist/kv/entries.js"],
      ["(program)", ""],
    ];
    const nodes = frames.map(([functionName, url, children], id) => ({
      id,
      callFrame: { functionName, url },
      children,
    }));
    const totals = timeByStep({ nodes, samples: [1, 2, 3, 4, 5], timeDeltas: [900, 20, 40, 30, 10] });
    expect([...totals].filter(([, us]) => us > 0)).to.deep.equal([
      ["Accepting, at followers", 20],
      ["Applying", 70],
      ["The rest", 10],
    ]);
  });

  it("keeps only the samples, and the time, within the measured window", () => {
    const part = between({ startTime: 100, samples: [1, 2, 3, 4], timeDeltas: [10, 50, 10, 50] }, 150, 200);
    expect(part).to.deep.equal({ startTime: 150, endTime: 200, samples: [2, 3], timeDeltas: [10, 10] });
  });
});

describe("the time to recover", () => {
  /** Makes a call every 50 ms for 5 s. `tookMs` gives its latency from its start, or throws. */
  async function secondsWith(tookMs) {
    let nowMs = 0;
    const recovery = new Recovery(10, () => nowMs);
    for (let atMs = 0; atMs < 5000; atMs += 50) {
      nowMs = atMs;
      await recovery.observe(() => (nowMs += tookMs(atMs))).catch(() => undefined);
    }
    return recovery.seconds();
  }

  it("ends where calls begin to stay fast for a second", async () => {
    expect(await secondsWith(() => 1)).to.equal(0);
    expect(await secondsWith((atMs) => (atMs < 500 || atMs >= 2000 ? 1 : 40))).to.equal(2);
  });

  it("has no end while calls fail", async () => {
    expect(await secondsWith((atMs) => (atMs % 500 === 0 ? expect.fail() : 1))).to.equal(undefined);
  });
});
