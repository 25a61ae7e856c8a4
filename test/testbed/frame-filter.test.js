import { expect } from "chai";
import { FrameFilter } from "#dist/testbed/links/frame-filter.js";

const message = (subject, payload) => `MSG ${subject} 1 ${payload.length}\r\n${payload}\r\n`;

describe("the link proxies' frame filter", () => {
  const frames = [
    ['INFO {"server_name":"a"}\r\n', true],
    [message("keep", "one"), true],
    [message("drop", "PING\r\nMSG keep 1 2\r\nno"), false],
    ["PING\r\n", true],
    [message("drop", ""), false],
    ["HMSG drop 1 reply 12 14\r\nNATS/1.0\r\n\r\nhi\r\n", false],
    [message("keep", "MSG drop 1 900\r\n"), true],
    ["RMSG drop subject + reply queue 2\r\nhi\r\n", false],
    ["RS+ $G subject\r\n", true],
  ];
  const stream = Buffer.from(frames.map(([frame]) => frame).join(""));
  const kept = frames.flatMap(([frame, keep]) => (keep ? [frame] : [])).join("");

  it("drops whole messages and nothing else, however the stream is split", () => {
    for (let size = 1; size <= stream.length; size++) {
      const filter = new FrameFilter((subject) => subject === "keep");
      let passed = "";
      for (let at = 0; at < stream.length; at += size) passed += filter.push(stream.subarray(at, at + size));
      expect(passed, `in chunks of ${size}`).to.equal(kept);
    }
  });

  it("finishes a message that was under way when the cut began", () => {
    let open = true;
    const filter = new FrameFilter(() => open);
    const head = filter.push(Buffer.from("MSG a 1 4\r\nab"));
    open = false;
    const tail = filter.push(Buffer.from(`cd\r\n${message("a", "lost")}`));
    expect(`${head}${tail}`).to.equal(message("a", "abcd"));
  });

  it("refuses a stream that is not NATS", () => {
    expect(() => new FrameFilter(() => true).push(Buffer.from("MSG a 1 many\r\n"))).to.throw("its size");
    expect(() => new FrameFilter(() => true).push(Buffer.alloc(100_000, "x"))).to.throw("longer than");
  });
});
