import { expect } from "chai";
import { collect } from "../sdk/sdk.js";
import { expectRefusal, useCommandLine } from "./dpaxos.js";

describe("the bench command", () => {
  const cli = useCommandLine();

  it("measures on partitions of its own, and deletes them", async () => {
    const names = async () => (await collect(cli.client.partitions())).map(({ name }) => name);
    const before = await names();
    const words = ["--workload", "e", "--partitions", "3", "--records", "30", "--rate", "50", "--seconds", "1"];
    const { status, stdout, stderr } = await cli.run(["bench", ...words, "--json"]);
    expect(status, stderr).to.equal(0);
    expect(JSON.parse(stdout)).to.include({ failures: 0 });
    expect(JSON.parse(stdout).calls).to.be.within(49, 51);
    expect(await names()).to.deep.equal(before);
  });

  it("refuses a count that is not valid", async () => {
    expectRefusal(await cli.run(["bench", "--callers", "0"]), 2, "--callers");
  });
});
