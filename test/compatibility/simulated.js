/** The released commit's own node beside this checkout's in the simulator, under its faults and its checks. */
import { join } from "node:path";
import { expect } from "chai";
import { attempt, checkout } from "../deployment/programs.js";
import { released } from "./builds.js";

describe("released and current nodes in the simulator", function () {
  this.timeout(600_000);

  it("are upgraded, held, rolled back and released in 80 seeds", async () => {
    const words = ["--released", join(released.main, "../../.."), "--seeds", "80"];
    const { status, output } = await attempt([process.execPath, join(checkout, "test/simulator/main.js"), ...words]);
    expect(status, output).to.equal(0);
    for (const event of ["upgrade_held", "upgrade_rolled_back", "upgrade_released", "version_raised"])
      expect(output).to.include(event);
  });
});
