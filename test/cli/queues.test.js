import { expect } from "chai";
import { expectRefusal, useCommandLine } from "./dpaxos.js";

describe("dpaxos queue", () => {
  const cli = useCommandLine();

  it("adds, lists, cancels, requeues and consumes messages", async () => {
    const add = ["queue", "add", "letters", "post/1"];
    expect(await cli.text([...add, "later", "--id", "t", "--delay", "1h"])).to.equal('Added "t".\n');
    expect(await cli.json([...add, "line\nbreak", "--id", "007"])).to.deep.equal({ id: "007", created: true });
    for await (const message of cli.client.consume("letters")) {
      await message.fail({ error: "no \u001b[2J stamp" });
      break;
    }
    const table = await cli.text(["queue", "list", "letters"]);
    expect(table)
      .to.match(/^post\/1 +t +waiting .* 0 +later\npost\/1 +007 +failed .* stamp\n/m)
      .and.not.include("\u001b");
    expect(await cli.json(["queue", "requeue", "letters"])).to.deep.equal({ requeued: 1 });
    expectRefusal(await cli.run(["queue", "requeue", "letters"]), 1, "no such failed message");
    expectRefusal(await cli.run(["queue", "requeue", "letters", "--id", "t"]), 2, "give --partition too");
    const consumed = await cli.json(["queue", "consume", "letters", "--limit", "1"]);
    expect(consumed).to.include({ partition: "post/1", id: "007", attempt: 1, value: "line\nbreak" });
    expect(await cli.text(["queue", "cancel", "post/1", "t"])).to.equal("Cancelled.\n");
    expectRefusal(await cli.run(["queue", "cancel", "post/1", "t"]), 1, 'has no message "t"');
    expect(await cli.json(["queue", "list", "letters", "--partition", "post/1"])).to.deep.equal([]);
  });
});
