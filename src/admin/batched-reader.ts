import { DPaxosError } from "../base/errors.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { isElectorateQuorum, isFenceQuorum, nodesOf } from "../paxos/quorums.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { Claim, CopyQuorums, ExportedCopy, Verdict } from "../wire/batched-export.js";
import type { Answer, Request } from "../wire/requests.js";

const nodesAtOnce = 8;
/** How many nodes are asked for one partition. */
const roundsMax = 5;

/** A partition to read. */
export interface Wanted {
  readonly id: number;
  /** The slot at which the caller has it already. */
  readonly knownSlot: number | null;
  /** The node to ask first, if one is known. */
  readonly hint: string | null;
  /** The nodes to ask after that. */
  replicas(): NodeId[];
}

/** A copy that held every acknowledged write when it was read. It has no content only if it is at the known slot. */
export type CurrentCopy<Item> = [item: Item, copy: ExportedCopy, source: string];

interface Search<Item> {
  item: Item;
  next: string | null;
  /** The names of the nodes that were asked. */
  asked: string[];
}

interface Check {
  claim: Claim;
  quorums: CopyQuorums;
  verdicts: Map<NodeId, Verdict | undefined>;
}

function isConfirmedBy({ intent, electorate }: CopyQuorums, verdictOf: (node: NodeId) => Verdict | undefined): boolean {
  return (
    isFenceQuorum(intent, (node) => verdictOf(node)?.[0] === true) &&
    isElectorateQuorum(electorate, (node) => verdictOf(node)?.[1] === true)
  );
}

function isConfirmed({ quorums, verdicts }: Check): boolean {
  return isConfirmedBy(quorums, (node) => verdicts.get(node));
}

function addTo<Value>(groups: Map<string, Value[]>, key: string, value: Value): void {
  if (!groups.get(key)?.push(value)) groups.set(key, [value]);
}

/** Reads up to a thousand partitions with a few requests to each node, and has quorums confirm the copies (rule 26). */
export class BatchedReader<Item extends Wanted> {
  /** The names of the nodes that have not answered. */
  readonly silent = new Set<string>();
  readonly #rpc: RpcClient;
  readonly #take: (copies: CurrentCopy<Item>[]) => Task<void>;

  constructor(rpc: RpcClient, take: (copies: CurrentCopy<Item>[]) => Task<void>) {
    this.#rpc = rpc;
    this.#take = take;
  }

  /** Gives the current copies to `take`. The other partitions are large or deleted, or need a leader. */
  *read(items: Item[]): Task<void> {
    let open = items.map((item): Search<Item> => ({ item, next: item.hint, asked: [] }));
    for (let round = 0; open.length > 0 && round < roundsMax; round++) {
      const byNode = new Map<string, Search<Item>[]>();
      for (const search of open) {
        const node = this.#nextNode(search);
        if (node !== undefined) addTo(byNode, node, search);
      }
      const again: Search<Item>[] = (open = []);
      yield* forEachConcurrently(byNode, nodesAtOnce, ([node, searches]) => this.#readAt(node, searches, again));
    }
  }

  #nextNode({ item, next, asked }: Search<Item>): string | undefined {
    const isWorthAsking = (node: string): boolean => !asked.includes(nameOf(node)) && !this.#isSilent(node);
    const node = next !== null && isWorthAsking(next) ? next : item.replicas().find(isWorthAsking);
    if (node !== undefined) asked.push(nameOf(node));
    return node;
  }

  *#readAt(node: string, searches: Search<Item>[], again: Search<Item>[]): Task<void> {
    const source = nameOf(node);
    while (searches.length > 0) {
      const partitions = searches.map(({ item }): [number, number | null] => [item.id, item.knownSlot]);
      const answer = yield* this.#ask(node, { type: "exportMany", partitions });
      if (answer?.type !== "exportedMany" || answer.copies.length === 0) break;
      const found: [Search<Item>, ExportedCopy, Check | undefined][] = [];
      for (const [index, search] of searches.splice(0, answer.copies.length).entries()) {
        const copy = answer.copies[index] ?? null;
        if (copy === null || typeof copy === "string") again.push({ ...search, next: copy });
        else if (copy.content || copy.slot === search.item.knownSlot)
          found.push([search, copy, checkOf(search.item.id, copy, answer.node)]);
      }
      yield* this.#confirm(found.flatMap(([, , check]) => check ?? []));
      const current: CurrentCopy<Item>[] = [];
      for (const [search, copy, check] of found) {
        if (!check || isConfirmed(check)) current.push([search.item, copy, source]);
        else again.push(search);
      }
      yield* this.#take(current);
    }
    again.push(...searches);
  }

  /** Asks as few nodes as could confirm each claim, and then others in place of those that have not. */
  *#confirm(checks: Check[]): Task<void> {
    for (let round = 0; round < 2; round++) {
      const byNode = new Map<string, Check[]>();
      for (const check of checks) for (const node of this.#witnessesFor(check)) addTo(byNode, node, check);
      yield* forEachConcurrently(byNode, nodesAtOnce, ([node, asked]) => this.#checkAt(node, asked));
    }
  }

  /** The nearest nodes whose agreement would complete both quorums. There are none if that is done, or out of reach. */
  #witnessesFor(check: Check): NodeId[] {
    const { quorums, verdicts } = check;
    if (isConfirmed(check)) return [];
    const { transport } = this.#rpc;
    const candidates = [...new Set([...nodesOf(quorums.intent), ...nodesOf(quorums.electorate)])]
      .filter((node) => !verdicts.has(node) && !this.#isSilent(node))
      .sort((a, b) => transport.rttMs(a) - transport.rttMs(b));
    const chosen: NodeId[] = [];
    const hoped = (node: NodeId): Verdict | undefined => (chosen.includes(node) ? [true, true] : verdicts.get(node));
    for (const node of candidates) {
      chosen.push(node);
      if (isConfirmedBy(quorums, hoped)) return chosen;
    }
    return [];
  }

  *#checkAt(node: NodeId, checks: Check[]): Task<void> {
    while (checks.length > 0) {
      const answer = yield* this.#ask(node, { type: "checkCopies", claims: checks.map(({ claim }) => claim) });
      if (answer?.type !== "copiesChecked" || answer.verdicts.length === 0) return;
      for (const [index, { verdicts }] of checks.splice(0, answer.verdicts.length).entries())
        verdicts.set(node, answer.verdicts[index]);
    }
  }

  *#ask(node: string, request: Request): Task<Answer | undefined> {
    const answer = yield* attempt(askWithRetries(this.#rpc, node, request, 0));
    if (!(answer instanceof DPaxosError)) return answer;
    this.silent.add(nameOf(node));
    return undefined;
  }

  #isSilent(node: string): boolean {
    if (this.#rpc.inflight.isSuspected(node)) this.silent.add(nameOf(node));
    return this.silent.size > 0 && this.silent.has(nameOf(node));
  }
}

function checkOf(id: number, { slot, unconfirmed: quorums }: ExportedCopy, source: NodeId): Check | undefined {
  if (!quorums) return undefined;
  const claim: Claim = [id, slot, quorums.ballot, quorums.electorate.generation];
  return { claim, quorums, verdicts: new Map([[source, quorums.verdict]]) };
}
