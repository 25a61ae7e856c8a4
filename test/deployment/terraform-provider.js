/**
 * Checks `terraform/aws` with the provider itself, if `DPAXOS_TERRAFORM_PLUGINS` names a folder that has it, laid out as
 * for `terraform init -plugin-dir`. Terraform gets no network, so nothing can reach AWS.
 */
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { needsVariable } from "../support/needs.js";
import { editFile, scratchDirectory } from "./programs.js";
import { copyTerraform, terraformIn } from "./terraform.js";

const plugins = process.env.DPAXOS_TERRAFORM_PLUGINS;

needsVariable("DPAXOS_TERRAFORM_PLUGINS").describe("terraform/aws with the real provider", function () {
  this.timeout(240_000);
  let scratch;
  before(() => (scratch = scratchDirectory()));
  after(() => scratch.remove());

  async function plan(...edits) {
    const dir = join(copyTerraform(mkdtempSync(join(scratch.path, "copy-"))), "aws");
    for (const [file, from, to] of edits) editFile(join(dir, file), from, to);
    const terraform = terraformIn(dir, join(dir, "work"), ["unshare", "--map-root-user", "--net"]);
    await terraform.run("init", `-plugin-dir=${plugins}`);
    return terraform.attempt("test");
  }

  it("is planned with its defaults, with a mock for AWS's answers", async () => {
    const { status, output } = await plan();
    expect(output).to.include("1 passed, 0 failed");
    expect(output).not.to.include("Warning");
    expect(status).to.equal(0);
  });

  it("fails the check for a value that the provider refuses", async () => {
    const { status, output } = await plan(["hosts.tf", 'http_tokens   = "required"', 'http_tokens   = "always"']);
    expect(output).to.include("http_tokens");
    expect(status).to.equal(1);
  });
});
