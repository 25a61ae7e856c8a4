import type { ByteString } from "../../base/byte-string.js";
import type { ClusterState } from "../../directory/ports.js";
import type { ClusterTime } from "../../partition/ports.js";
import { partitionAt, type Position, type TopicIndex } from "../../partition/stores/topic-index.js";
import { rightsIn } from "../../security/rights-table.js";
import { unavailable, type CallOf } from "../../wire/call.js";
import { dueHoldMs, rightsForTopic } from "../../wire/topics.js";
import type { Observer } from "../observer.js";
import type { PartitionTable } from "../partitions/table.js";
import { Offers } from "./offers.js";
import { TopicScan } from "./topic-scan.js";

/** While the node's own zone has consumers of a topic, those of other zones get only the work that is this late. */
const ownZoneFirstMs = 2000;
/** A group is forgotten this long after its last request was answered. */
const groupIdleMs = 3000;
/** The bounds on groups: of a node, and of one user with grants or limits. All other users count as one, without the second. */
const [groupsMax, tenantGroupsMax] = [16_384, 1024];
/** A full node still takes this many groups of each user, so that several users together cannot shut out another. */
const fairShareGroups = 8;
/** How many entries a group looks at in one turn, and how many one page of `listTopic` covers. */
const entriesPerTurn = 256;

interface ConsumersOptions {
  cluster: Pick<ClusterState, "self" | "name" | "zone" | "isUp" | "membership" | "clusterVersion">;
  detector: { readonly changes: number };
  table: Pick<PartitionTable, "infoOf" | "loadForOwnWork">;
  index: TopicIndex;
  clock: ClusterTime;
  observer: Pick<Observer, "count">;
}

/** The consumers of one topic that may be told of the same partitions at the same time. */
interface Group {
  readonly topic: ByteString;
  readonly isInOwnZone: boolean;
  readonly tenant: string | undefined;
  readonly scan: TopicScan;
  /** The longest waiting comes first. */
  readonly calls: CallOf<"awaitDue">[];
  activeAtMs: number;
  timer: { atMs: number; cancel: () => void } | undefined;
}

/** Holds the requests of the consumers that wait at this node, and answers each once partitions have work for it (rule 21). */
export class Consumers {
  readonly #options: ConsumersOptions;
  readonly #offers: Offers;
  /** By topic, and then by what else their requests have in common. */
  readonly #groups = new Map<ByteString, Map<string, Group>>();
  readonly #groupsByTenant = new Map<string | undefined, number>();
  #groupCount = 0;
  #peerChanges = 0;

  constructor(options: ConsumersOptions) {
    this.#options = options;
    this.#offers = new Offers(options);
    options.index.listener = (topic, position) => this.#handleAdded(topic, position);
  }

  submit(call: CallOf<"awaitDue">): void {
    const { cluster } = this.#options;
    if (cluster.clusterVersion < 2) {
      call.answer(unavailable(`${cluster.name} has not heard that the cluster's version has risen`));
      return;
    }
    const group = this.#groupOf(call);
    if (typeof group === "string") {
      call.answer({ type: "overloaded", message: group });
      return;
    }
    group.calls.push(call);
    this.#schedule(group);
  }

  decline(call: CallOf<"declineDue">): void {
    const { topic, consumer, ids } = call.request;
    for (const { calls } of this.#groups.get(topic)?.values() ?? []) {
      const at = calls.findIndex(({ client, request }) => client === call.client && request.consumer === consumer);
      if (at >= 0) calls.splice(at, 1)[0]?.answer({ type: "due", partitions: [] });
    }
    for (const id of ids) {
      const position = this.#offers.release(topic, id);
      if (position !== undefined) this.#handleAdded(topic, position);
    }
    call.answer({ type: "due", partitions: [] });
  }

  list(call: CallOf<"listTopic">): void {
    const { index, table } = this.#options;
    const positions = index.entriesAfter(call.request.topic, call.request.after, entriesPerTurn);
    const partitions = positions.flatMap((position): [number, ByteString][] => {
      const birth = table.infoOf(partitionAt(position))?.birth;
      return birth && this.#isFor(call, birth.name) ? [[birth.id, birth.name]] : [];
    });
    call.answer({ type: "topicPage", partitions, cursor: positions[entriesPerTurn - 1] ?? null });
  }

  tick(): void {
    const { clock, detector } = this.#options;
    const nowMs = clock.monotonicMs();
    // When a leader's node goes down, this one may have to offer entries that it has passed.
    const hasPeerChanged = detector.changes !== this.#peerChanges;
    this.#peerChanges = detector.changes;
    this.#offers.prune(clock.wallMs());
    for (const [topic, groups] of this.#groups) {
      for (const [key, group] of groups) {
        if (group.calls.length > 0) group.activeAtMs = nowMs;
        while (nowMs - (group.calls[0]?.arrivedAtMs ?? nowMs) > dueHoldMs)
          group.calls.shift()?.answer({ type: "due", partitions: [] });
        if (hasPeerChanged) group.scan.restart(this.#horizonOf(group));
        if (nowMs - group.activeAtMs <= groupIdleMs) this.#schedule(group);
        else if (groups.delete(key)) this.#count(group, -1);
      }
      if (groups.size === 0) this.#groups.delete(topic);
    }
  }

  close(): void {
    const answer = unavailable(`${this.#options.cluster.name} is stopping`);
    for (const groups of this.#groups.values())
      for (const { calls } of groups.values()) for (const call of calls.splice(0)) call.answer(answer);
  }

  /** Returns the call's group, or why there is no room for it. */
  #groupOf({ client, zone, request: { topic, prefix } }: CallOf<"awaitDue">): Group | string {
    const { cluster, index, clock } = this.#options;
    const isInOwnZone = zone === cluster.zone;
    const tenant = rightsIn(cluster.membership).tenantOf(client)?.stored.user;
    const key = JSON.stringify([isInOwnZone, tenant, prefix]);
    const groups = this.#groups.get(topic) ?? new Map<string, Group>();
    let group = groups.get(key);
    if (!group) {
      const own = this.#groupsByTenant.get(tenant) ?? 0;
      if (tenant !== undefined && own >= tenantGroupsMax)
        return `user "${tenant}" has ${own} kinds of consumers waiting at ${cluster.name}; use fewer queues and prefixes`;
      if (this.#groupCount >= groupsMax && own >= fairShareGroups)
        return `${cluster.name} has ${this.#groupCount} kinds of consumers waiting`;
      const scan = new TopicScan(index, topic, clock.wallMs());
      groups.set(key, (group = { topic, isInOwnZone, tenant, scan, calls: [], activeAtMs: 0, timer: undefined }));
      this.#groups.set(topic, groups);
      this.#count(group, 1);
    }
    group.activeAtMs = clock.monotonicMs();
    return group;
  }

  #count({ tenant }: Group, by: 1 | -1): void {
    const count = (this.#groupsByTenant.get(tenant) ?? 0) + by;
    if (count > 0) this.#groupsByTenant.set(tenant, count);
    else this.#groupsByTenant.delete(tenant);
    this.#groupCount += by;
  }

  /** The group gets the entries that are due by this time. */
  #horizonOf({ topic, isInOwnZone }: Group): number {
    const nowMs = this.#options.clock.wallMs();
    if (isInOwnZone) return nowMs;
    for (const other of this.#groups.get(topic)?.values() ?? []) if (other.isInOwnZone) return nowMs - ownZoneFirstMs;
    return nowMs;
  }

  #handleAdded(topic: ByteString, position: Position): void {
    this.#offers.release(topic, partitionAt(position));
    for (const group of this.#groups.get(topic)?.values() ?? []) {
      group.scan.noteAdded(position);
      this.#schedule(group);
    }
  }

  /** Has the group served when it may next have an entry. That is never at once, as a partition may be in a step. */
  #schedule(group: Group): void {
    const { clock } = this.#options;
    const delayMs = Math.max(0, Math.ceil(group.scan.wakeAtMs - this.#horizonOf(group)));
    const atMs = clock.monotonicMs() + delayMs;
    if (group.calls.length === 0 || !clock.isChecked || delayMs > dueHoldMs) return;
    if (group.timer && group.timer.atMs <= atMs + 1) return;
    group.timer?.cancel();
    const serve = (): void => {
      group.timer = undefined;
      this.#serve(group);
      this.#schedule(group);
    };
    if (delayMs === 0) clock.soon(serve);
    group.timer = { atMs, cancel: delayMs === 0 ? () => undefined : clock.after(delayMs, serve) };
  }

  #serve(group: Group): void {
    const { topic, scan, calls } = group;
    const [nowMs, horizonMs] = [this.#options.clock.wallMs(), this.#horizonOf(group)];
    let entries = 0;
    for (let call = calls[0]; call; call = calls[0]) {
      const partitions: [number, ByteString][] = [];
      const isWanted = this.#isFor.bind(this, call);
      while (partitions.length < call.request.count && entries++ < entriesPerTurn) {
        const position = scan.next(horizonMs);
        if (position === undefined) break;
        const birth = this.#offers.claim(topic, position, nowMs, isWanted)?.birth;
        if (birth) partitions.push([birth.id, birth.name]);
      }
      if (partitions.length === 0) return;
      calls.shift();
      call.answer({ type: "due", partitions });
    }
  }

  #isFor({ client, request: { topic, prefix } }: CallOf<"awaitDue" | "listTopic">, name: ByteString): boolean {
    const rights = rightsIn(this.#options.cluster.membership);
    return name.startsWith(prefix) && rightsForTopic(topic).every((right) => rights.allows(client, right, name));
  }
}
