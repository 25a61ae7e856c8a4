/** The alerts and the dashboard, as the checks read them. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";

export const shipped = (file) => fileURLToPath(new URL(`../../docs/monitoring/${file}`, import.meta.url));
export const readYaml = (path) => parse(readFileSync(path, "utf8"));

export const alerts = readYaml(shipped("alerts.yml")).groups.flatMap(({ rules }) => rules);
export const dashboard = JSON.parse(readFileSync(shipped("dashboard.json"), "utf8"));
export const runbook = readFileSync(shipped("../alerts.md"), "utf8");
export const metricsPage = readFileSync(shipped("../monitoring.md"), "utf8");

const rules = fileURLToPath(new URL("rules", import.meta.url));
export const ruleTestFiles = readdirSync(rules).map((file) => join(rules, file));

export const panelQueries = dashboard.panels.flatMap(({ title, targets = [] }) =>
  targets.map(({ expr }) => ({ title, expr })),
);

/** The series that a query selects, each as a metric's name with its matchers. Prometheus checks the syntax. */
export function selectorsIn(query) {
  const rest = query.replace(/\b(by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)|\[[^\]]*\]/g, " ");
  return [...rest.matchAll(/"[^"]*"|\b([a-z_][\w:]*)\b(?!\s*\()(\{[^}]*\})?/gi)]
    .filter(([, name]) => name !== undefined && !["and", "or", "unless", "bool"].includes(name))
    .map(([selector]) => selector);
}
