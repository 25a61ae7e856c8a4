import { gzipSync } from "node:zlib";
import { expect } from "chai";
import { bundleWebClient } from "./bundle.js";

describe("the bundle of dpaxos/web", () => {
  let bundle;
  before(async () => (bundle = await bundleWebClient()));

  it("is under 15 kB gzipped", () => {
    expect(gzipSync(bundle.code).length).to.be.within(5000, 15_000);
  });

  it("uses no package and no global of Node", () => {
    expect(bundle.files.filter((file) => file.includes("node_modules"))).to.deep.equal([]);
    expect(bundle.code).to.not.match(/\b(Buffer|process|setImmediate|require)[.(]/);
  });

  it("keeps the names of its errors", async () => {
    const { OutcomeUnknownError } = await import(`data:text/javascript,${encodeURIComponent(bundle.code)}`);
    expect(new OutcomeUnknownError("lost").name).to.equal("OutcomeUnknownError");
  });
});
