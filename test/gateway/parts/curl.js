import { execFile, spawn } from "node:child_process";
import { promisify } from "node:util";
import { expect } from "chai";
import { until } from "../../support/cluster.js";
import { needsPrograms } from "../../support/needs.js";
import { eventsIn } from "../raw-http.js";

const flags = ["--disable", "--silent", "--noproxy", "*"];

export function curl(api) {
  const run = async (...words) => (await promisify(execFile)("curl", [...flags, ...words])).stdout;

  needsPrograms("curl").it("lets curl alone put, get, compare-and-set and watch", async () => {
    const key = `${api.url()}/v1/partitions/user:42/keys/name`;
    const watcher = spawn("curl", [...flags, "--no-buffer", `${api.url("west-1")}/v1/partitions/user:42/watch`]);
    api.later(() => watcher.kill());
    let stream = "";
    watcher.stdout.on("data", (chunk) => (stream += chunk));
    await until(() => stream.includes("event: ready"));

    const { revision } = JSON.parse(await run("-X", "PUT", "-d", "Aiko", key));
    expect(await run("-i", key))
      .to.include(`etag: "${revision}"`)
      .and.match(/\r\n\r\nAiko$/);
    const swap = (value) => run("-X", "PUT", "-H", `If-Match: "${revision}"`, "-d", value, "-w", "%{http_code}", key);
    expect(await swap("Lena")).to.match(/200$/);
    expect(await swap("Omar")).to.match(/"CONFLICT".*412$/s);
    expect(await run(key)).to.equal("Lena");

    const values = () => eventsIn(stream).flatMap(({ data }) => data.changes?.map(({ value }) => value) ?? []);
    await until(() => values().length >= 2);
    expect(values()).to.deep.equal(["Aiko", "Lena"]);
  });
}
