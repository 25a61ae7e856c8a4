import { expect } from "chai";
import { BulkQueue } from "#dist/wire/bulk-queue.js";
import { Process, Scheduler } from "../simulator/scheduler.js";

const fragment = Buffer.alloc(16 * 1024);

/** A queue on one ordered link, whose `bytesPerMs` and `isCut` a test may change. */
function setUp({ mbit, rttMs = 60 }) {
  const scheduler = new Scheduler();
  const link = { bytesPerMs: mbit * 125, isCut: false, freeAtMs: 0, queueMsMax: 0 };
  let probes = 0;
  const queue = new BulkQueue(new Process(scheduler), fragment.length, () => {
    const number = ++probes;
    const tookMs = Math.max(0, link.freeAtMs - scheduler.nowMs) + rttMs;
    if (!link.isCut) scheduler.after(tookMs, () => queue.handleAnswer(number));
    return number;
  });
  const publish = ({ length }) => {
    link.freeAtMs = Math.max(link.freeAtMs, scheduler.nowMs) + length / link.bytesPerMs;
    link.queueMsMax = Math.max(link.queueMsMax, link.freeAtMs - scheduler.nowMs);
  };
  const send = (flow, fragments) => {
    const sent = { endedAtMs: undefined };
    const ended = () => (sent.endedAtMs = scheduler.nowMs);
    sent.isTaken = queue.add({ flow, frames: Array(fragments).fill(fragment), receivers: [], publish, ended });
    queue.flush();
    return sent;
  };
  return { scheduler, link, send };
}

describe("the queue for bulk data", () => {
  for (const mbit of [1, 2, 20, 200]) {
    for (const rttMs of [2, 60, 250]) {
      it(`fills ${mbit} Mbit/s at a round trip of ${rttMs} ms, and keeps its queue short`, () => {
        const { scheduler, link, send } = setUp({ mbit, rttMs });
        const tenSeconds = Math.ceil((10_000 * link.bytesPerMs) / fragment.length);
        const sent = send("flow", tenSeconds);
        scheduler.run(60_000);
        expect(sent.endedAtMs).to.be.within(10_000, 12_000);
        expect(link.queueMsMax).to.be.below(Math.max(450, 3 * rttMs));
      });
    }
  }

  it("keeps the order within a flow, and lets another flow pass", () => {
    const { scheduler, send } = setUp({ mbit: 2 });
    const [large, behind, other] = [send("a", 64), send("a", 1), send("b", 1)];
    scheduler.run(10_000);
    expect(other.endedAtMs).to.be.below(500);
    expect(behind.endedAtMs).to.be.at.least(large.endedAtMs);
  });

  it("measures a link afresh after a pause", () => {
    const { scheduler, link, send } = setUp({ mbit: 1000 });
    send("flow", 1024);
    scheduler.run(15_000);
    link.bytesPerMs = 250;
    send("flow", 256);
    scheduler.run(30_000);
    expect(link.queueMsMax).to.be.below(450);
  });

  it("goes on after a short cut, and drops what waits during a long one", () => {
    const { scheduler, link, send } = setUp({ mbit: 20 });
    link.isCut = true;
    const first = send("flow", 64);
    scheduler.run(2000);
    link.isCut = false;
    scheduler.run(2000);
    expect(first.endedAtMs).to.be.within(2000, 4000);
    link.isCut = true;
    const second = send("flow", 4096);
    scheduler.run(60_000);
    expect(second.endedAtMs).to.be.within(14_000, 15_000);
  });

  it("refuses what one flow, or all together, have no room for", () => {
    const { send } = setUp({ mbit: 1 });
    const taken = (flowOf) =>
      Array.from({ length: 100 }, (_, index) => send(flowOf(index), 64)).filter((sent) => sent.isTaken);
    expect(taken(() => "one")).to.have.length(24);
    expect(taken(String)).to.have.length(40);
  });
});
