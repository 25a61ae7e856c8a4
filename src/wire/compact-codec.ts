/**
 * The compact forms of the most frequent messages: arrays in place of objects with named fields. `kv/compact-codec.ts`
 * explains the scheme. `client-codec.ts` writes those of clients' requests and answers.
 */
import {
  compactOps,
  compactResult,
  compactStep,
  expandEach,
  expandOps,
  expandOutcome,
  expandStep,
  isList,
} from "../kv/compact-codec.js";
import type { Envelope, Item, ItemOf } from "./envelopes.js";
import type { Answer, Request, RequestOf } from "./requests.js";

/** `follow` is an optional last item, which a node that does not know it ignores. */
function withFollow(request: object, follow: unknown): object {
  return follow === undefined ? request : Object.assign(request, { follow });
}

export function compactTwoPhase({
  partition,
  sequence,
  stamp,
  released,
  step,
  follow,
}: RequestOf<"twoPhase">): unknown {
  const compact = [2, partition, sequence, stamp, released, compactStep(step)];
  if (follow !== undefined) compact.push(follow);
  return compact;
}

function compactRequest(request: Request): unknown {
  if (request.type === "twoPhase") return compactTwoPhase(request);
  const isPlainRead = request.type === "read" && !request.guard;
  if (!isPlainRead && (request.type !== "write" || request.origin || request.idempotency)) return request;
  const { partition, checks, follow } = request;
  const compact: unknown[] =
    request.type === "read"
      ? [1, partition, request.atLeast, checks, compactOps(request)]
      : [0, partition, request.sequence, request.stamp, request.released, checks, compactOps(request)];
  if (follow !== undefined) compact.push(follow);
  return compact;
}

function compactAnswer(answer: Answer): unknown {
  if (answer.type !== "txn" || answer.failedCheck !== undefined) return answer;
  return [0, answer.ok, answer.revision, answer.results.map(compactResult)];
}

export function expandRequest(compact: unknown): unknown {
  if (!isList(compact)) return compact;
  if (compact[0] === 1) {
    const [, partition, atLeast, checks, ops, follow] = compact;
    return withFollow({ type: "read", partition, atLeast, checks, ops: expandOps(ops) }, follow);
  }
  if (compact[0] === 2) {
    const [, partition, sequence, stamp, released, step, follow] = compact;
    return withFollow({ type: "twoPhase", partition, sequence, stamp, released, step: expandStep(step) }, follow);
  }
  const [kind, partition, sequence, stamp, released, checks, ops, follow] = compact;
  if (kind !== 0) return compact;
  return withFollow({ type: "write", partition, sequence, stamp, released, checks, ops: expandOps(ops) }, follow);
}

/** Makes a function that expands a pair of a request number and a compact value, in place. */
function numbered(expand: (compact: unknown) => unknown): (pair: unknown) => unknown {
  return (pair) => {
    if (isList(pair)) pair[1] = expand(pair[1]);
    return pair;
  };
}

export const expandNumberedRequest = numbered(expandRequest);
const expandNumberedAnswer = numbered(expandOutcome);

export function expandRequests(compact: unknown): unknown {
  if (!isList(compact) || compact[0] !== 0) return compact;
  const frame = { cluster: compact[1], zone: compact[2], requests: expandEach(compact[3], expandNumberedRequest) };
  return compact[4] === true ? Object.assign(frame, { answersProbes: true }) : frame;
}

export function expandAnswers(compact: unknown): unknown {
  if (!isList(compact) || compact[0] !== 0) return compact;
  return {
    cluster: compact[1],
    version: compact[2],
    timeMs: compact[3],
    answers: expandEach(compact[4], expandNumberedAnswer),
  };
}

/**
 * Returns the index of `author` in the envelope's table, and adds it if needed. An envelope's ballots have few authors.
 */
function authorIndex(authors: string[], author: string): number {
  const index = authors.indexOf(author);
  return index < 0 ? authors.push(author) - 1 : index;
}

/** The table has an envelope's clients and addresses too. Its search is linear, so it takes only this many. */
const tableMax = 64;

/** A node's call to another, or its answer. The first release does not know this form. */
function compactCall(item: ItemOf<"request" | "answer">, names: string[]): unknown {
  if (item.onward !== undefined || item.source !== undefined || names.length >= tableMax) return item;
  const [client, address] = [authorIndex(names, item.client), authorIndex(names, item.address)];
  return item.kind === "request"
    ? [2, client, address, item.number, compactRequest(item.request)]
    : [3, client, address, item.number, compactAnswer(item.answer)];
}

function expandCall([kind, clientAt, addressAt, number, body]: unknown[], names: unknown[]): unknown {
  const client = typeof clientAt === "number" ? names[clientAt] : undefined;
  const address = typeof addressAt === "number" ? names[addressAt] : undefined;
  return kind === 2
    ? { kind: "request", client, address, number, request: expandRequest(body) }
    : { kind: "answer", client, address, number, answer: expandOutcome(body) };
}

function compactItem(item: Item, authors: string[], clusterVersion: number): unknown {
  if (clusterVersion >= 2 && (item.kind === "request" || item.kind === "answer")) return compactCall(item, authors);
  if (item.kind !== "paxos" || item.about) return item;
  const { id, message } = item;
  if (message.type !== "accept" && message.type !== "accepted") return item;
  const { ballot, turn, beat, sentAtMs, leaseMs } = message;
  const [round, author, hop] = [ballot[0], authorIndex(authors, ballot[1]), ballot[2]];
  if (message.type === "accept")
    return [0, id, round, author, hop, turn, beat, sentAtMs, leaseMs, message.first, message.values, message.chosen];
  const { matched, applied, behind, lostThrough, epoch } = message;
  const compact = [1, id, round, author, hop, turn, beat, sentAtMs, leaseMs, matched, applied, behind, lostThrough];
  if (epoch !== undefined) compact.push(epoch);
  return compact;
}

function expandItem(compact: unknown, authors: unknown[]): unknown {
  if (isList(compact) && (compact[0] === 2 || compact[0] === 3)) return expandCall(compact, authors);
  if (!isList(compact) || (compact[0] !== 0 && compact[0] !== 1)) return compact;
  const [kind, id, round, author, hop, turn, beat, sentAtMs, leaseMs, a, b, c, d, epoch] = compact;
  const ballot = [round, typeof author === "number" ? authors[author] : undefined, hop];
  const message =
    kind === 0
      ? { type: "accept", ballot, turn, first: a, values: b, chosen: c, beat, sentAtMs, leaseMs }
      : { type: "accepted", ballot, turn, matched: a, applied: b, behind: c, lostThrough: d, beat, sentAtMs, leaseMs };
  return { kind: "paxos", id, message: kind === 0 || epoch === undefined ? message : { ...message, epoch } };
}

export function compactEnvelope(
  { cluster, from, boot, to, version, roster, items, start }: Envelope,
  clusterVersion = 1,
): unknown {
  const authors: string[] = [];
  const compact = [
    0,
    cluster,
    from,
    boot,
    to,
    version,
    roster,
    authors,
    items.map((item) => compactItem(item, authors, clusterVersion)),
  ];
  return start ? [...compact, start] : compact;
}

export function expandEnvelope(compact: unknown): unknown {
  if (!isList(compact) || compact[0] !== 0) return compact;
  const [, cluster, from, boot, to, version, roster, authors, items, start] = compact;
  return {
    cluster,
    from,
    boot,
    to,
    version,
    roster,
    items: isList(authors) && expandEach(items, (item) => expandItem(item, authors)),
    ...(start === undefined ? {} : { start }),
  };
}
