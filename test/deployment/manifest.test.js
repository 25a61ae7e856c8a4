import { readFileSync } from "node:fs";
import { expect } from "chai";
import semver from "semver";
import { manifest } from "./sources.js";

const lockText = readFileSync(new URL("../../package-lock.json", import.meta.url), "utf8");
const shipped = Object.entries(JSON.parse(lockText).packages).filter(([path, { dev }]) => path !== "" && !dev);

describe("package.json", () => {
  it("fixes the version of every package that ships", () => {
    const exact = (needs) => Object.keys(needs ?? {}).filter((name) => semver.valid(needs[name]));
    const unbundled = shipped.filter(([, { inBundle }]) => !inBundle);
    const needs = [manifest, ...unbundled.map(([, entry]) => entry)].flatMap((entry) =>
      [entry.dependencies, entry.optionalDependencies].flatMap(exact),
    );
    const floating = unbundled
      .map(([path]) => path.split("node_modules/").at(-1))
      .filter((name) => !needs.includes(name));
    expect(floating, "give each an exact version in dependencies, or bundle it").to.deep.equal([]);
    expect(exact(manifest.dependencies)).to.deep.equal(Object.keys(manifest.dependencies));
  });

  it("names the peers of what it bundles, which npm would leave out", () => {
    const peers = shipped.flatMap(([, { inBundle, peerDependencies }]) =>
      Object.keys((inBundle && peerDependencies) || {}),
    );
    expect(manifest.bundleDependencies).to.include.members([...new Set(peers)]);
  });

  it("bundles nothing that is built for one platform", () => {
    expect(shipped.filter(([, { inBundle, os, cpu }]) => inBundle && (os || cpu))).to.deep.equal([]);
  });

  it("admits no Node that a dependency excludes", () => {
    const narrower = shipped.filter(([, { engines }]) => !semver.subset(manifest.engines.node, engines?.node ?? "*"));
    expect(narrower.map(([path, { engines }]) => `${path} needs ${engines.node}`)).to.deep.equal([]);
  });

  it("has a lock file that names no registry", () => {
    expect(lockText).to.not.include('"resolved"');
  });
});
