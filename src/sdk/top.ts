/** Asks every node for its busiest partitions, and adds up their answers. */
import { fromByteString } from "../base/byte-string.js";
import { errorOf, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { AnswerOf, RequestOf } from "../wire/requests.js";
import { topLimitMax, topOrders, topReportMax } from "../wire/top.js";
import { callFields, checkFields } from "./arguments.js";
import { requireVersion2 } from "./cluster-version.js";
import type { Session } from "./session.js";
import type { TopOptions, TopPartition, TopReport } from "./types.js";

const askTimeoutMsMax = 1000;
/** A node that has only just started would otherwise turn a few requests into a high rate. */
const windowMsMin = 1000;

const fieldOf = { requests: "requestsPerSecond", bytes: "bytesPerSecond", moves: "moves" } as const;

interface NodeAnswer {
  node: string;
  answer: AnswerOf<"top"> | undefined;
}

async function askNode(session: Session, node: string, request: RequestOf<"top">, ms: number): Promise<NodeAnswer> {
  // A NATS gateway drops messages until a new client's subscription has reached it, so a silent node is asked twice.
  const answer = (await session.ask(node, request, ms)) ?? (await session.ask(node, request, ms));
  if (answer?.type === "refused") throw errorOf(answer.code, answer.message);
  return { node, answer: answer?.type === "top" ? answer : undefined };
}

function rounded(rate: number): number {
  return Math.round(rate * 100) / 100;
}

function merge(answers: NodeAnswer[], by: TopReport["by"], limit: number): TopReport {
  const field = fieldOf[by];
  const shares = new Map<string, TopPartition[]>();
  let error = 0;
  for (const { node, answer } of answers) {
    if (!answer) continue;
    const seconds = Math.max(answer.windowMs, windowMsMin) / 1000;
    // A full answer may have left out partitions with as much as its last one.
    const omitted = answer.partitions[topReportMax - 1]?.[by] ?? 0;
    error += (answer.error + omitted) / (by === "moves" ? 1 : seconds);
    for (const { name, requests, bytes, moves } of answer.partitions) {
      const share = { name, node, requestsPerSecond: requests / seconds, bytesPerSecond: bytes / seconds, moves };
      shares.set(name, [...(shares.get(name) ?? []), share]);
    }
  }
  const partitions = Array.from(shares, ([name, each]): TopPartition => {
    const sum = (of: typeof field): number => rounded(each.reduce((total, share) => total + share[of], 0));
    return {
      name: fromByteString(name),
      node: each.reduce((most, share) => (share[field] > most[field] ? share : most)).node,
      requestsPerSecond: sum("requestsPerSecond"),
      bytesPerSecond: sum("bytesPerSecond"),
      moves: sum("moves"),
    };
  });
  partitions.sort((a, b) => b[field] - a[field] || (a.name < b.name ? -1 : 1));
  const silentNodes = answers.filter(({ answer }) => !answer).map(({ node }) => node);
  return { by, partitions: partitions.slice(0, limit), error: rounded(error), silentNodes };
}

async function askAll(session: Session, by: TopReport["by"], limit: number, timeoutMs: number): Promise<TopReport> {
  const request = { type: "top", by, limit: topReportMax } as const;
  const askMs = Math.min(askTimeoutMsMax, Math.ceil(timeoutMs / 2));
  const { names } = session.connection.topology;
  const report = merge(await Promise.all(names.map((node) => askNode(session, node, request, askMs))), by, limit);
  if (report.silentNodes.length === names.length) throw new UnavailableError("no node answers");
  return report;
}

export async function top(session: Session, options: TopOptions): Promise<TopReport> {
  const { by = "requests", limit = 10 } = checkFields("the options", options, [...callFields, "by", "limit"]);
  if (!topOrders.includes(by)) throw new InvalidArgumentError(`by must be one of ${topOrders.join(", ")}`);
  if (!Number.isInteger(limit) || limit < 1 || limit > topLimitMax)
    throw new InvalidArgumentError(`limit must be a whole number from 1 to ${topLimitMax}`);
  session.checkOpen(options);
  const left = session.shareDeadline(options);
  await session.perform(requireVersion2(session.connection.rpc, "top", left().timeoutMs), options.signal);
  const report = await askAll(session, by, limit, left().timeoutMs);
  session.checkOpen(options);
  return report;
}
