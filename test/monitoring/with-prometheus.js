/**
 * The checks that need Prometheus, which they fetch. `npm test` leaves them out:
 *
 *   npx mocha --no-package test/monitoring/with-prometheus.js
 */
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { connect } from "dpaxos";
import { claimPorts, until } from "../support/cluster.js";
import { readManifest, runCli, spawnCli } from "../testbed/dev-process.js";
import { alerts, dashboard, panelQueries, ruleTestFiles, selectorsIn, shipped } from "./definitions.js";
import { findPrograms, startPrometheus } from "./prometheus.js";

/** What Grafana would put in the place of the variables. */
const filled = (query) =>
  query.replaceAll("$__rate_interval", "1m").replaceAll("$cluster", "three").replaceAll("$zone", ".*");

/** This cluster has no TLS and no stuck transaction. `security/tenants.test.js` and `daemon/metrics.test.js` find these. */
const absentWhenHealthy = ["dpaxos_certificate_end_seconds", "dpaxos_stuck_transaction_age_seconds"];

describe("with Prometheus", function () {
  this.timeout(120_000);
  const closers = [];
  let programs;
  let dir;
  let manifest;
  let prometheus;

  function promtool(words, input) {
    const { status, stdout, stderr } = spawnSync(join(programs, "promtool"), words, { input, encoding: "utf8" });
    expect(status, `${stdout}${stderr}`).to.equal(0);
  }

  async function claimPort() {
    const { first, release } = await claimPorts();
    closers.push(release);
    return first;
  }

  async function fault(...words) {
    const { status, stderr } = await runCli("fault", ...words, "--dir", dir);
    expect(status, stderr).to.equal(0);
  }

  /** Waits until these alerts are pending or firing, and no others but those that the host itself can cause. */
  async function untilAlerts(...expected) {
    const ofHost = /DiskFillingUp|DiskSlow|WritesSlow|LeadersUnstable|RequestsFailing/;
    await until(async () => {
      const active = (await prometheus.api("alerts")).alerts.map(({ labels }) =>
        [labels.alertname, labels.instance ?? labels.zone, labels.peer_zone].filter(Boolean).join(" "),
      );
      return expect(active.filter((alert) => !ofHost.test(alert))).to.have.members(expected);
    });
  }

  /** Waits until `dpaxos status` in that zone finds just these kinds of fault. */
  async function untilFaults(zone, ...expected) {
    await until(async () => {
      const { status, stdout } = await runCli("status", "--json", "--server", manifest.zones[zone].nats);
      const faults = JSON.parse(stdout).problems.filter(({ severity }) => severity === "fault");
      expect(faults.map(({ kind }) => kind)).to.deep.equal(expected);
      return expect(status).to.equal(expected.length > 0 ? 1 : 0);
    });
  }

  before("fetch Prometheus", async function () {
    this.timeout(600_000);
    programs = await findPrograms();
  });

  before("start a dev cluster, and Prometheus", async () => {
    dir = mkdtempSync(join(tmpdir(), "dpaxos-watched-"));
    closers.push(() => rmSync(dir, { recursive: true, force: true }));
    const dev = spawnCli("dev", "--dir", dir, "--port", await claimPort());
    closers.push(() => dev.child.kill("SIGTERM") && dev.ended);
    await until(() => existsSync(join(dir, "cluster.json")) || dev.child.exitCode !== null, { timeoutMs: 90_000 });
    expect(dev.child.exitCode, dev.output.stderr).to.equal(null);
    manifest = readManifest(dir);
    // A node has series for the feeds that exist.
    const client = await until(() => connect({ servers: Object.values(manifest.zones)[0].nats }));
    await until(() => client.createFeed("idle", { prefix: "unused:" }));
    await client.close();
    prometheus = await startPrometheus({ programs, port: await claimPort(), cluster: "three", manifest });
    closers.push(prometheus.stop);
    await until(async () => (await prometheus.query("count_over_time(dpaxos_ready[1m]) >= 2")).length === 9);
    await until(async () => (await prometheus.query("dpaxos_feed_waiting_partitions")).length === 9);
  });

  after(async () => {
    for (const close of closers.reverse()) await close();
  });

  it("promtool accepts the configuration and the rules", () =>
    promtool(["check", "config", shipped("prometheus.yml")]));

  it("promtool passes the rules' tests", () => promtool(["test", "rules", ...ruleTestFiles]));

  it("every series that a query selects exists at every node, before any fault", async () => {
    for (const { expr } of [...alerts, ...panelQueries]) {
      const selectors = selectorsIn(filled(expr));
      expect(selectors, expr).to.not.deep.equal([]);
      for (const selector of selectors.filter((each) => !absentWhenHealthy.some((name) => each.startsWith(name)))) {
        expect(await prometheus.query(`count by (instance) (${selector})`), selector).to.have.length(9);
      }
    }
  });

  it("every panel shows a number, once the cluster has been used", async () => {
    await withPartition(manifest.zones.tokyo.nats, async (partition) => {
      await partition.put("k", "v");
      await partition.get("k");
      await partition.moveTo("virginia");
    });
    for (const { title, expr } of panelQueries) {
      const hasNumber = async () => (await prometheus.query(filled(expr))).some(({ value }) => value[1] !== "NaN");
      await until(hasNumber, { what: `a number in "${title}"` });
    }
    for (const counter of ["replica_moves", "leader_zone_moves", "intent_collections"]) {
      await until(async () => (await prometheus.query(`dpaxos_${counter}_total > 0`)).length > 0, { what: counter });
    }
  });

  it("the dashboard's variables have values", async () => {
    const values = {};
    for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === "query")) {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(filled(query));
      values[name] = await prometheus.api(`label/${label}/values`, { "match[]": selector });
    }
    expect(values).to.deep.equal({ cluster: ["three"], zone: ["california", "tokyo", "virginia"] });
  });

  it("promtool accepts every node's metrics", async () => {
    for (const { http } of Object.values(manifest.nodes)) {
      const text = await (await fetch(`${http}/metrics`)).text();
      expect(text).to.include("\ndpaxos_ready 1\n");
      promtool(["check", "metrics"], text);
    }
  });

  it("every alert runs, and a healthy cluster raises none", async () => {
    await until(async () => {
      const rules = (await prometheus.api("rules")).groups.flatMap((group) => group.rules);
      const outcomes = rules.map(({ name, health, lastError }) => `${name} ${lastError ?? health}`);
      return expect(outcomes).to.have.members(alerts.map(({ alert }) => `${alert} ok`));
    });
    await untilAlerts();
    await untilFaults("tokyo");
  });

  it("a one-way cut shows in the alerts, and in status from each zone", async () => {
    await fault("cut", "virginia", "tokyo", "--one-way");
    await untilAlerts("DPaxosLinkDown virginia tokyo", "DPaxosLinkDown tokyo virginia");
    await Promise.all([
      untilFaults("california", "link-one-way"),
      untilFaults("virginia", "link-one-way"),
      untilFaults("tokyo", "link-broken"),
    ]);
  });

  it("a zone that is cut off shows in status from inside and outside", async () => {
    await fault("isolate", "tokyo");
    await Promise.all([
      untilFaults("tokyo", "zone-cut-off", "directory-unavailable"),
      untilFaults("california", "zone-silent"),
    ]);
    await fault("heal");
    await untilAlerts();
  });

  it("two dead nodes show as a lost quorum, and not as broken links", async () => {
    for (const node of ["tokyo-1", "tokyo-2"]) await fault("kill", node);
    await untilFaults("tokyo", "node-down", "node-down", "quorum-lost");
    await untilAlerts("DPaxosNodeDown tokyo-1", "DPaxosNodeDown tokyo-2", "DPaxosZoneQuorumLost tokyo");
  });
});

async function withPartition(servers, work) {
  const client = await connect({ servers });
  try {
    await work(client.partition("watched"));
  } finally {
    await client.close();
  }
}
