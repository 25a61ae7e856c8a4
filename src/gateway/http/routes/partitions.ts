import { z } from "zod";
import { checkName } from "../../../sdk/arguments.js";
import { Partition } from "../../../sdk/partition.js";
import { pagesOf } from "../../../sdk/pages.js";
import type { PartitionSummary } from "../../../sdk/types.js";
import { directoryName } from "../../../cluster/genesis.js";
import { listingKey, nameInKey, readListing, type Listing } from "../../../directory/listing.js";
import type { Topology } from "../../../cluster/topology.js";
import { partitionLabel } from "../../../base/errors.js";
import { fromByteString, prefixEnd } from "../../../base/byte-string.js";
import { nodesOf } from "../../../paxos/quorums.js";
import { json, HttpError } from "../reply.js";
import { consistencyParameter, defineRoute, timeoutParameter } from "../route.js";
import { rangeAfter } from "../../key-page.js";
import { pagingParameters } from "./list.js";

/** The most directory records that one page scans. Tombstones count too, so this is more than a page holds. */
const scannedMax = 10_000;

function summaryOf({ birth, view }: Extract<Listing, { type: "live" }>, topology: Topology): PartitionSummary {
  const leaderZones = topology.zonesOf(nodesOf(view.electorate));
  return { name: fromByteString(birth.name), id: birth.id, leaderZones, policy: view.rules.policy };
}

export const listPartitions = defineRoute(
  {
    id: "listPartitions",
    requestLabel: "list",
    method: "GET",
    path: "/v1/partitions",
    summary: "Search partitions by the start of their names",
    role: "client",
    query: z.object({
      prefix: z.string().default("").describe("Only names that start with this."),
      ...pagingParameters,
      consistency: consistencyParameter.describe(
        "`stale` also answers while a zone is down, and may lack its newest names.",
      ),
      timeoutMs: timeoutParameter(),
    }),
    answer: { description: "One page, in the order of the names. It may end early.", content: "PartitionPage" },
  },
  async ({ exchange, backend }, { prefix, after = "", limit, consistency, timeoutMs }) => {
    const session = backend.session();
    const keyOf = (name: string): string => listingKey(name === "" ? "" : checkName(name));
    const whole = {
      start: keyOf(prefix),
      end: prefixEnd(keyOf(prefix)),
      reverse: false,
      mayLag: consistency === "stale" || undefined,
    };
    const partitions: PartitionSummary[] = [];
    let [next, hasMore] = [after, true];
    // The first read is no larger than the page, which is enough unless some of its partitions are deleted.
    for (const scanned of [limit + 1, scannedMax]) {
      if (!hasMore) break;
      const range = rangeAfter({ ...whole, limit: scanned }, keyOf(next));
      for await (const page of pagesOf(session, directoryName, range, { timeoutMs, signal: exchange.signal })) {
        for (const entry of page.entries) {
          if (partitions.length === limit) return json({ partitions, next });
          const listing = readListing(entry);
          next = fromByteString(nameInKey(entry.key));
          if (listing.type === "live") partitions.push(summaryOf(listing, session.connection.topology));
        }
        hasMore = page.more;
      }
    }
    return json({ partitions, next: hasMore ? next : null });
  },
);

export const describePartition = defineRoute(
  {
    id: "describePartition",
    requestLabel: "describe",
    method: "GET",
    path: "/v1/partitions/{partition}",
    summary: "Describe a partition: its leader, intents, Leader Zone and move",
    role: "client",
    query: z.object({ timeoutMs: timeoutParameter() }),
    answer: { description: "What its leader says.", content: "Partition" },
    statuses: { 404: "There is no such partition." },
  },
  async ({ exchange, backend, partition }, { timeoutMs }) => {
    const description = await new Partition(backend.session(), partition).describe({
      timeoutMs,
      signal: exchange.signal,
    });
    if (!description) throw new HttpError(404, "NOT_FOUND", `there is no ${partitionLabel(partition)}`);
    return json(description);
  },
);
