/**
 * Puts the plain `GET`s that one turn has for a partition into one request, and so the plain `SET`s (rule 28). They come from
 * different connections and none has its reply yet, so any order among them is right.
 */
import type { ByteString } from "../../../base/byte-string.js";
import { DPaxosError } from "../../../base/errors.js";
import { sizeOfOutcome } from "../../../kv/session.js";
import type { Reply } from "../../../kv/redis/reply.js";
import { begin, type Answered, type Cluster, type DataAnswer } from "./calls.js";
import { nameIn, readOf, repliesToGets, repliesToSets, writeOf } from "./plain-calls.js";
import type { Plan } from "./plan.js";

/** Groups join a request up to this many commands, and about this many bytes that it sends or returns. */
const [commandsMax, bytesMax] = [256, 64 * 1024];
const createdPlainly = {};

interface Group {
  plans: Plan[];
  done: (result: Answered<Reply[]> | DPaxosError) => void;
}

interface SharedRequest {
  cluster: Cluster;
  partition: ByteString;
  writes: boolean;
  groups: Group[];
  commands: number;
  bytes: number;
  /** The keys that it writes, once a second group has come. */
  names: Set<ByteString> | undefined;
}

/** Watchers see only the last value that a request gives a key, so two groups with one key do not share one. */
function claimNames(request: SharedRequest, plans: Plan[]): boolean {
  const names = (request.names ??= new Set(request.groups[0]?.plans.map(nameIn)));
  if (plans.some((plan) => names.has(nameIn(plan)))) return false;
  for (const plan of plans) names.add(nameIn(plan));
  return true;
}

export class SharedRequests {
  readonly #afterInput: (action: () => void) => void;
  #starts: (() => void)[] = [];
  /** Set while the connections start their commands. */
  #due: SharedRequest[] | undefined;
  /** By partition: the request that a group may join. */
  readonly #reads = new Map<ByteString, SharedRequest>();
  readonly #writes = new Map<ByteString, SharedRequest>();
  /** What the latest read has returned for each command. The next ones are expected to return as much. */
  #bytesPerGet = 0;

  /** `afterInput` runs an action once the commands that have arrived together are all queued. */
  constructor(afterInput: (action: () => void) => void) {
    this.#afterInput = afterInput;
  }

  /** Has a connection start its commands together with the others. */
  soon(start: () => void): void {
    if (this.#starts.push(start) === 1) this.#afterInput(this.#startAll);
  }

  /** Takes plain `GET`s, or plain `SET`s, of one partition. `done` may be called before this returns. */
  add(cluster: Cluster, plans: Plan[], done: Group["done"]): void {
    const partition = plans[0]?.partition ?? "";
    const writes = plans[0]?.writes ?? false;
    const open = writes ? this.#writes : this.#reads;
    let bytes = 0;
    for (const plan of plans) bytes += plan.bytes + (writes ? 0 : this.#bytesPerGet);
    let request = open.get(partition);
    if (request && this.#mayJoin(request, cluster, plans, bytes)) {
      request.groups.push({ plans, done });
      request.commands += plans.length;
      request.bytes += bytes;
      return;
    }
    const groups = [{ plans, done }];
    request = { cluster, partition, writes, groups, commands: plans.length, bytes, names: undefined };
    if (!this.#due) return this.#send(request);
    this.#due.push(request);
    open.set(partition, request);
  }

  /** A caller with a token has an RPC client of its own. So its rights and its rate are never mixed with another's. */
  #mayJoin(request: SharedRequest, { rpc, timeoutMs }: Cluster, plans: Plan[], bytes: number): boolean {
    if (request.cluster.rpc !== rpc || request.cluster.timeoutMs !== timeoutMs) return false;
    if (request.commands + plans.length > commandsMax || request.bytes + bytes > bytesMax) return false;
    return !request.writes || claimNames(request, plans);
  }

  readonly #startAll = (): void => {
    const starts = this.#starts;
    const due: SharedRequest[] = (this.#due = []);
    this.#starts = [];
    for (const start of starts) start();
    this.#due = undefined;
    if (this.#reads.size > 0) this.#reads.clear();
    if (this.#writes.size > 0) this.#writes.clear();
    for (const request of due) this.#send(request);
  };

  #send(request: SharedRequest): void {
    const { cluster, partition, writes, groups } = request;
    const isShared = groups.length > 1;
    const options = {
      timeoutMs: cluster.timeoutMs,
      create: writes ? createdPlainly : undefined,
      endsIfUnavailable: isShared,
    };
    begin(cluster.rpc, partition, writes ? writeOf(groups) : readOf(groups), options, (answer, { deadlineMs }) => {
      if (!(answer instanceof DPaxosError)) this.#reply(request, answer);
      else if (isShared) this.#separate(request, answer, deadlineMs - cluster.rpc.clock.monotonicMs());
      else groups[0]?.done(answer);
    });
  }

  #reply({ writes, groups, commands }: SharedRequest, answer: DataAnswer): void {
    if (!writes && answer.type === "txn") this.#bytesPerGet = sizeOfOutcome(answer) / commands;
    let first = 0;
    for (const { plans, done } of groups) {
      done(writes ? repliesToSets(answer, plans) : repliesToGets(answer, first, plans.length));
      first += plans.length;
    }
  }

  /** One group may be the cause, as with a key that a transaction holds. If nothing was applied, each goes on by itself. */
  #separate(request: SharedRequest, error: DPaxosError, leftMs: number): void {
    const isFinal = leftMs <= 0 || ["OUTCOME_UNKNOWN", "OVERLOADED", "CLOSED"].includes(error.code);
    const cluster = { ...request.cluster, timeoutMs: Math.ceil(leftMs) };
    for (const group of request.groups) {
      if (isFinal) group.done(error);
      else this.#send({ ...request, cluster, groups: [group], commands: group.plans.length });
    }
  }
}
