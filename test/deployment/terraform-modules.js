/** Runs `terraform fmt`, and `terraform test` on the modules that need no provider. Run it with `npm run check:terraform`. */
import { join } from "node:path";
import { expect } from "chai";
import { needsPrograms } from "../support/needs.js";
import { editFile, scratchDirectory } from "./programs.js";
import { copyTerraform, terraformIn } from "./terraform.js";

needsPrograms("terraform").describe("terraform/", function () {
  this.timeout(120_000);
  let scratch, copy;
  beforeEach(() => {
    scratch = scratchDirectory();
    copy = copyTerraform(scratch.path);
  });
  afterEach(() => scratch.remove());

  it("is formatted, and a stray space is found", async () => {
    const check = () => terraformIn(copy, scratch.path).attempt("fmt", "-check", "-recursive");
    expect(await check()).to.include({ status: 0, output: "" });
    editFile(join(copy, "aws/hosts.tf"), "most_recent =", "most_recent  =");
    expect(await check()).to.include({ status: 3, output: "aws/hosts.tf\n" });
  });

  const mistakes = [
    {
      module: "cluster",
      mistake: "a gateway that goes round its proxy",
      edit: ["nats.tf", 'local.delay ? "gateway_proxy"', 'local.delay ? "gateway"'],
      tests: "loopback",
      run: "gateways_advertise_their_proxies",
    },
    {
      module: "aws-plan",
      mistake: "a port that is open to all",
      edit: ["network.tf", "cidr = zone.cidr", 'cidr = "0.0.0.0/0"'],
      tests: "plan",
      run: "firewalls_admit_only_the_cluster_and_the_operators",
    },
  ];
  for (const { module, mistake, edit, tests, run } of mistakes) {
    it(`passes the tests of modules/${module}, which find ${mistake}`, async () => {
      const dir = join(copy, "modules", module);
      const terraform = terraformIn(dir, scratch.path);
      await terraform.run("init");
      expect(await terraform.run("test")).to.match(/Success! [1-9]\d* passed, 0 failed/);

      const [file, from, to] = edit;
      editFile(join(dir, file), from, to);
      const { status, output } = await terraform.attempt("test", `-filter=tests/${tests}.tftest.hcl`);
      expect(output).to.include(`run "${run}"... fail`);
      expect(status).to.equal(1);
    });
  }
});
