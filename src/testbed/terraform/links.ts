/**
 * The process that runs the link proxies of `terraform/local`, until a signal ends it. Its argument is the plan's file.
 */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadClusterFile } from "../../cluster/file/load.js";
import { Links } from "../links/links.js";
import { secureTestbed } from "../security.js";
import { failStep } from "./fail-step.js";
import { clusterFile, linksReadyFile, portsOf, readPlan } from "./plan.js";

try {
  const plan = readPlan(process.argv[2] ?? "");
  const config = loadClusterFile(clusterFile(plan.dir));
  const { keys } = plan.secure ? await secureTestbed(config, join(plan.dir, "security")) : {};
  await Links.open(config, portsOf(plan), keys);
  writeFileSync(linksReadyFile(plan.dir), "");
} catch (error) {
  failStep(error);
}
