import { firstMembership, withRoundTripsOf } from "../cluster/membership.js";
import { Topology, zonesOf } from "../cluster/topology.js";
import { homeOf } from "../cluster/zone-directories.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { latestClusterVersion } from "../model/cluster-version.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { Store } from "../storage/store.js";
import { unavailable, type CallOf } from "../wire/call.js";
import type { FileReport } from "../wire/file-report.js";
import type { NodeReport } from "../wire/reports.js";
import { dispatch, type Handlers, type ServedBy } from "../wire/request-table.js";
import type { Answer } from "../wire/requests.js";
import type { CompactionRequests } from "./compaction-requests.js";
import type { Member } from "./member.js";
import type { MembershipTracker } from "./membership/tracker.js";

/** Reports how the node's cluster file compares with what it runs with. It may read the disk first. */
export type ReportFile = (withSettings: boolean, done: (report: FileReport) => void) => void;

/** How long the answer to `status` waits for the partitions to be counted. */
const countMsMax = 100;

interface NodeRequestsOptions {
  self: NodeId;
  zone: string;
  machine: string | undefined;
  config: ClusterConfig;
  store: Pick<Store, "format" | "position" | "afterSync">;
  tracker: Pick<MembershipTracker, "records" | "joinedCluster" | "learn" | "save">;
  node: {
    readonly member: Pick<Member, "cluster" | "directory"> | undefined;
    readonly problem: string | null;
    readonly status: NodeReport;
    countPartitions(waitMs: number, done: (tookMs: number) => void): void;
  };
  reportFile: ReportFile | undefined;
  compactions: CompactionRequests;
}

/** Answers the requests that are about the node itself, which it does whether or not it is a member. */
export class NodeRequests {
  static readonly #handlers: Handlers<NodeRequests, ServedBy<"node">> = {
    ping: (_self, call) => call.answer({ type: "pong" }),
    hello: (self, call) => call.answer(self.#welcome()),
    status: (self, call) => self.#handleStatus(call),
    init: (self, call) => self.#handleInit(call),
    raiseFormat: (self, call) => self.#handleRaiseFormat(call),
    compact: (self, call) => self.#options.compactions.submit(call),
  };

  readonly #options: NodeRequestsOptions;

  constructor(options: NodeRequestsOptions) {
    this.#options = options;
  }

  submit(call: CallOf<ServedBy<"node">>): void {
    dispatch(NodeRequests.#handlers, this, call);
  }

  #handleStatus(call: CallOf<"status">): void {
    const { node, reportFile } = this.#options;
    const answer = (file?: FileReport): void =>
      node.countPartitions(countMsMax, (heldMs) =>
        call.answer({ type: "status", status: { ...node.status, heldMs }, file }),
      );
    if (reportFile) reportFile(call.request.withSettings ?? false, answer);
    else answer();
  }

  /** Tells a client that connects what the zones are, and which of them is this node's. */
  #welcome(): Answer {
    const { config, zone: ownZone, tracker } = this.#options;
    const membership = tracker.records?.membership;
    if (!membership)
      return { type: "welcome", name: config.name, zone: ownZone, version: null, zones: zonesOf(config) };
    const zones = withRoundTripsOf(config, membership.zones);
    // This node's own zone may not be added yet, or may be removed. The client then gets the nearest that exists.
    const candidates = [
      ownZone,
      ...new Topology(zonesOf(config)).zonesByDistance(ownZone),
      ...zones.map(({ name }) => name),
    ];
    const zone = candidates.find((candidate) => zones.some(({ name }) => name === candidate)) ?? "";
    const { version, clusterVersion = 1, directories = [] } = membership;
    const welcome = { type: "welcome", name: config.name, zone, version, zones } as const;
    if (clusterVersion < 2) return welcome;
    const topology = new Topology(zones);
    const homes = directories.map(({ info }) => homeOf(info.view, topology));
    return { ...welcome, clusterVersion, naming: { cluster: tracker.records?.genesis.id ?? "", homes } };
  }

  /** Answers with the node's identity. If the request has a genesis, the node first joins that new cluster. */
  #handleInit(call: CallOf<"init">): void {
    const { self, machine, config, store, tracker, node } = this.#options;
    const { genesis } = call.request;
    const answer = (): void => {
      // The first node has the directory elect a leader, so that the first partition need not wait for that.
      if (genesis?.zones[0]?.nodes[0] === self) node.member?.directory.global.warmUp();
      call.answer({
        type: "identity",
        node: self,
        name: config.name,
        genesis: tracker.joinedCluster?.genesis ?? null,
        zones: zonesOf(config),
        rules: config.partitions,
        clusterVersionMax: latestClusterVersion,
        dataFormat: store.format,
        ...(machine !== undefined && !tracker.joinedCluster && { machine }),
      });
    };
    if (genesis) tracker.learn({ genesis, membership: firstMembership(genesis) }, true, answer);
    else answer();
  }

  /** Raises the format of the data directory, and answers once that is synced (rule 24). */
  #handleRaiseFormat(call: CallOf<"raiseFormat">): void {
    const { self, store, tracker, node } = this.#options;
    const { format } = call.request;
    if (!node.member || format > latestClusterVersion) {
      call.answer(unavailable(node.problem ?? `${nameOf(self)} cannot read format ${format}`));
      return;
    }
    // The store raises the format before its next commit. Saving the membership again causes one.
    tracker.save(node.member.cluster.membership, format);
    store.afterSync(store.position, () => call.answer({ type: "pong" }));
  }
}
