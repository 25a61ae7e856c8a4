import type { ByteString } from "../../base/byte-string.js";
import type { NamedCall, NameResolver, LocalPartitions } from "../../directory/name-resolver.js";
import type { NodeId } from "../../model/node-id.js";
import { decodeInfo } from "../../paxos/info-codec.js";
import type { PartitionInfo } from "../../paxos/view.js";
import { unavailable, type Call } from "../../wire/call.js";
import type { ItemOf } from "../../wire/envelopes.js";
import { isServedBy } from "../../wire/request-table.js";
import type { Answer } from "../../wire/requests.js";
import type { Admission } from "../admission.js";
import type { Observer } from "../observer.js";
import type { Purger } from "./purger.js";
import type { LoadFailure, PartitionTable } from "./table.js";

interface PartitionRouterOptions {
  name: string;
  table: PartitionTable;
  purger: Purger;
  admission: Pick<Admission, "partitionOverload" | "countAtPartition">;
  /** Looks for a partition that this node does not know. */
  search: NameResolver["submit"];
  observer: Pick<Observer, "dropped">;
}

function answerFor(failure: LoadFailure, name: string): Answer {
  switch (failure) {
    case "unknown":
      return { type: "elsewhere", node: null, doubtful: false };
    case "purged":
      return { type: "gone" };
    case "damaged":
      return unavailable(`the partition's records at ${name} are damaged`);
    case "full":
      return { type: "overloaded", message: `${name} has too many partitions awake` };
    case "replaying":
      return unavailable(`${name} is applying the partition's log after a restart`);
  }
}

/** Gives each call and each Paxos message to its partition, which it finds by id or by name. */
export class PartitionRouter implements LocalPartitions {
  readonly #options: PartitionRouterOptions;

  constructor(options: PartitionRouterOptions) {
    this.#options = options;
  }

  receive(from: NodeId, { id, message, about: infoBytes }: ItemOf<"paxos">): void {
    const { table, purger, observer } = this.#options;
    if (message.type === "buried") purger.handlePurged(from, id);
    else if (message.type === "bury") purger.handlePurge(from, id);
    else {
      const info = infoBytes && this.#decodeIfNew(id, infoBytes);
      const replica = table.load(id, info);
      if (typeof replica !== "string") replica.receive(from, message, info);
      else if (replica === "purged") purger.askToPurge(from, id);
      else if (replica === "full") observer.dropped("no_room");
    }
  }

  /** `bytes` is the call's size, which counts against the partition until the call is answered. */
  submit(id: number, call: Call, bytes = 0): void {
    const { name, table, admission } = this.#options;
    const replica = table.load(id);
    if (typeof replica === "string") {
      call.answer(answerFor(replica, name));
      return;
    }
    const overload = admission.partitionOverload(replica.load, call.request);
    if (overload) call.answer(overload);
    else replica.submit(admission.countAtPartition(replica.load, call, bytes));
  }

  submitNamed(call: NamedCall): void {
    const { table, search } = this.#options;
    const id = table.idOf(call.request.name);
    const replica = id === undefined ? "unknown" : table.load(id);
    if (id === undefined || replica === "unknown" || replica === "purged") search(call);
    else this.submit(id, call);
  }

  /** Takes a call whose partition has been purged. Another partition may have the name by now. */
  redirect(call: Call): void {
    if (isServedBy(call, "named")) this.submitNamed(call);
    else call.answer({ type: "gone" });
  }

  infoNamed(name: ByteString): PartitionInfo | undefined {
    const { table } = this.#options;
    const id = table.idOf(name);
    return id === undefined ? undefined : table.infoOf(id);
  }

  handleInfo(info: PartitionInfo): boolean {
    const replica = this.#options.table.load(info.birth.id, info);
    if (typeof replica !== "string") replica.updateView(info);
    return replica !== "purged";
  }

  handleCreated(info: PartitionInfo): boolean {
    const replica = this.#options.table.load(info.birth.id, info);
    if (typeof replica !== "string") replica.handleCreated();
    return replica !== "purged";
  }

  purgeUpTo(name: ByteString, id: number): void {
    const { table, purger } = this.#options;
    const knownId = table.idOf(name);
    if (knownId !== undefined && knownId <= id) purger.purge(knownId);
  }

  /** The info that comes with a message seldom differs from the partition's own, and is decoded only if it does. */
  #decodeIfNew(id: number, bytes: Uint8Array): PartitionInfo | undefined {
    const ownBytes = this.#options.table.loaded.get(id)?.context.storage.infoBytes;
    const info = ownBytes && Buffer.compare(ownBytes, bytes) === 0 ? undefined : decodeInfo(bytes);
    return info?.birth.id === id ? info : undefined;
  }
}
