import { expect } from "chai";
import { Metrics } from "#dist/daemon/metrics/metrics.js";
import { Stage } from "../scenarios/stage.js";
import { alerts, metricsPage, readYaml, ruleTestFiles, runbook, selectorsIn } from "./definitions.js";

describe("the alerts and the manual", () => {
  const names = alerts.map(({ alert }) => alert);

  it("have a section for each alert, to which it links", () => {
    expect(runbook.match(/(?<=^## )DPaxos\w+$/gm)).to.deep.equal(names);
    for (const { alert, annotations } of alerts) {
      expect(annotations.runbook_url).to.equal(`docs/alerts.md#${alert.toLowerCase()}`);
    }
  });

  it("have a rule test in which each alert fires, and one in which it is quiet", () => {
    const cases = ruleTestFiles.flatMap((file) => readYaml(file).tests).flatMap((test) => test.alert_rule_test);
    for (const fires of [true, false]) {
      const shown = cases.filter((each) => each.exp_alerts.length > 0 === fires).map(({ alertname }) => alertname);
      expect([...new Set(shown)]).to.have.members(names);
    }
  });

  it("list exactly the metrics that a node has", async () => {
    const text = await new Metrics({}, { usage: null }).scrape(new Stage().machines[0].node, true);
    const listed = new Set(metricsPage.match(/(?<=`)dpaxos_\w+/g));
    expect([...listed]).to.have.members(text.match(/(?<=^# TYPE )dpaxos_\w+/gm));
  });

  it("are searched for every series that they select", () => {
    const query = `sum by (zone) (rate(a_total{b="c d"}[5m])) > on (e) group_left () label_replace(f or 0 * up, "g", "")`;
    expect(selectorsIn(query)).to.deep.equal(['a_total{b="c d"}', "f", "up"]);
  });
});
