/** The steps that start one process each. */
import { existsSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { findNatsServer } from "../processes/nats-binary.js";
import { probe } from "../processes/probe.js";
import { DetachedProcess } from "./detached-process.js";
import { configFile, linksReadyFile, planFile, readPlan } from "./plan.js";

const script = (path: string): string[] => [process.execPath, fileURLToPath(new URL(path, import.meta.url))];
const isHealthy = (port: number) => async (): Promise<boolean> => (await probe(port, "/healthz")) !== undefined;

export async function startLinks(dir: string, name: string): Promise<void> {
  rmSync(linksReadyFile(dir), { force: true });
  const isUp = (): Promise<boolean> => Promise.resolve(existsSync(linksReadyFile(dir)));
  await new DetachedProcess(dir, name).start([...script("./links.js"), planFile(dir)], isUp);
}

export async function startServer(dir: string, name: string): Promise<void> {
  const server = readPlan(planFile(dir)).servers.find((each) => `nats.${each.name}` === name);
  if (server === undefined) throw new Error(`${planFile(dir)} has no server ${name}`);
  const command = [await findNatsServer(), "--config", configFile(dir, server.name)];
  await new DetachedProcess(dir, name).start(command, isHealthy(server.ports.monitor));
}

export async function startNode(dir: string, name: string): Promise<void> {
  const node = readPlan(planFile(dir)).nodes.find((each) => each.name === name);
  if (node === undefined) throw new Error(`${planFile(dir)} has no node ${name}`);
  await new DetachedProcess(dir, name).start([...script("../../cli/main.js"), ...node.arguments], isHealthy(node.http));
}
