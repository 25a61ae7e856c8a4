/** The steps that make and remove the testbed's files. */
import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadClusterFile } from "../../cluster/file/load.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { findNatsServer } from "../processes/nats-binary.js";
import { checkPlannedPorts } from "../ports.js";
import { secureTestbed } from "../security.js";
import { DetachedProcess } from "./detached-process.js";
import { clusterFile, configFile, type Plan, planFile, portsOf } from "./plan.js";

const folders = ["data", "logs", "run", "security"];

/** Creates the testbed's folders. It refuses ones that exist already, since `remove` would delete them. */
export function create(dir: string): void {
  const found = folders.find((folder) => existsSync(join(dir, folder)));
  if (found !== undefined) {
    throw new InvalidArgumentError(`${dir} holds ${found}/ already; choose another dir, or delete that folder`);
  }
  makeFolders(dir);
}

/** Checks the ports and finds `nats-server` before any process starts, and writes the files that later steps read. */
export async function prepare(plan: Plan): Promise<void> {
  const { dir, zonesFile, secure, servers } = plan;
  const config = loadClusterFile(zonesFile);
  await stopAll(dir);
  await checkPlannedPorts(portsOf(plan), "the variable port");
  await findNatsServer({ report: console.log });
  makeFolders(dir);
  if (secure) await secureTestbed(config, join(dir, "security"));
  writeFileSync(clusterFile(dir), readFileSync(zonesFile));
  for (const { name, config } of servers) writeFileSync(configFile(dir, name), config);
  writeFileSync(planFile(dir), JSON.stringify(plan));
}

/** Stops the processes and removes the testbed's folders. The directory itself stays if it holds anything else. */
export async function remove(dir: string): Promise<void> {
  await stopAll(dir);
  for (const folder of folders) rmSync(join(dir, folder), { recursive: true, force: true });
  if (lstatSync(dir, { throwIfNoEntry: false })?.isDirectory() && readdirSync(dir).length === 0) rmdirSync(dir);
}

function makeFolders(dir: string): void {
  for (const folder of ["data", "logs", "run"]) mkdirSync(join(dir, folder), { recursive: true });
}

/** Stops every process that has a pid file, since Terraform forgets one whose start was interrupted. */
async function stopAll(dir: string): Promise<void> {
  await Promise.all(DetachedProcess.allIn(dir).map((detached) => detached.stop()));
}
