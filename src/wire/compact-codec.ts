/** The short forms of the messages that every call needs. `kv/short-forms.ts` says how they work. */
import { expandEach, expandOps, expandOutcome, isList, compactOps, compactOutcome } from "../kv/compact-codec.js";
import type { Envelope, Item } from "./envelopes.js";
import type { Answer, Request } from "./requests.js";

/** `follow` is an optional last item, which a node that does not know it ignores. */
function shortenRequest(request: Request): unknown {
  if (request.type !== "read" && request.type !== "write") return request;
  const { partition, checks, follow } = request;
  const short: unknown[] =
    request.type === "read"
      ? [1, partition, request.atLeast, checks, compactOps(request)]
      : [0, partition, request.sequence, request.stamp, request.released, checks, compactOps(request)];
  if (follow !== undefined) short.push(follow);
  return short;
}

function withFollow(request: object, follow: unknown): object {
  return follow === undefined ? request : { ...request, follow };
}

function expandRequest(short: unknown): unknown {
  if (!isList(short)) return short;
  if (short[0] === 1) {
    const [, partition, atLeast, checks, ops, follow] = short;
    return withFollow({ type: "read", partition, atLeast, checks, ops: expandOps(ops) }, follow);
  }
  const [kind, partition, sequence, stamp, released, checks, ops, follow] = short;
  if (kind !== 0) return short;
  return withFollow({ type: "write", partition, sequence, stamp, released, checks, ops: expandOps(ops) }, follow);
}

/** Expands the second of a pair, whose first is a request's number. */
function numbered(expand: (short: unknown) => unknown): (pair: unknown) => unknown {
  return (pair) => {
    if (isList(pair)) pair[1] = expand(pair[1]);
    return pair;
  };
}

export const expandNumberedRequest = numbered(expandRequest);
const expandNumberedAnswer = numbered(expandOutcome);

export function shortenRequests(
  cluster: string | null,
  zone: string,
  requests: [number, Request][],
  answersProbes = false,
): unknown {
  const short = [0, cluster, zone, requests.map(([number, request]) => [number, shortenRequest(request)])];
  return answersProbes ? [...short, true] : short;
}

export function expandRequests(short: unknown): unknown {
  if (!isList(short) || short[0] !== 0) return short;
  const frame = { cluster: short[1], zone: short[2], requests: expandEach(short[3], expandNumberedRequest) };
  return short[4] === true ? Object.assign(frame, { answersProbes: true }) : frame;
}

export function shortenAnswers(
  cluster: string | null,
  version: number | null,
  timeMs: number,
  answers: [number, Answer][],
): unknown {
  const short = answers.map(([number, answer]) => [number, answer.type === "txn" ? compactOutcome(answer) : answer]);
  return [0, cluster, version, timeMs, short];
}

export function expandAnswers(short: unknown): unknown {
  if (!isList(short) || short[0] !== 0) return short;
  return {
    cluster: short[1],
    version: short[2],
    timeMs: short[3],
    answers: expandEach(short[4], expandNumberedAnswer),
  };
}

/** The ballots in one envelope have few authors, so each is written once and then named by its place. */
function placeOf(authors: string[], author: string): number {
  const place = authors.indexOf(author);
  return place < 0 ? authors.push(author) - 1 : place;
}

function shortenItem(item: Item, authors: string[]): unknown {
  if (item.kind !== "paxos" || item.about) return item;
  const { id, message } = item;
  if (message.type !== "accept" && message.type !== "accepted") return item;
  const { ballot, turn, beat, sentAtMs, leaseMs } = message;
  const [round, author, hop] = [ballot[0], placeOf(authors, ballot[1]), ballot[2]];
  if (message.type === "accept")
    return [0, id, round, author, hop, turn, beat, sentAtMs, leaseMs, message.first, message.values, message.chosen];
  const { matched, applied, behind, lostThrough } = message;
  return [1, id, round, author, hop, turn, beat, sentAtMs, leaseMs, matched, applied, behind, lostThrough];
}

function expandItem(short: unknown, authors: unknown[]): unknown {
  if (!isList(short) || (short[0] !== 0 && short[0] !== 1)) return short;
  const [kind, id, round, author, hop, turn, beat, sentAtMs, leaseMs, a, b, c, d] = short;
  const ballot = [round, typeof author === "number" ? authors[author] : undefined, hop];
  const message =
    kind === 0
      ? { type: "accept", ballot, turn, first: a, values: b, chosen: c, beat, sentAtMs, leaseMs }
      : { type: "accepted", ballot, turn, matched: a, applied: b, behind: c, lostThrough: d, beat, sentAtMs, leaseMs };
  return { kind: "paxos", id, message };
}

export function shortenEnvelope({ cluster, from, boot, to, version, roster, items, start }: Envelope): unknown {
  const authors: string[] = [];
  const short = [0, cluster, from, boot, to, version, roster, authors, items.map((item) => shortenItem(item, authors))];
  return start ? [...short, start] : short;
}

export function expandEnvelope(short: unknown): unknown {
  if (!isList(short) || short[0] !== 0) return short;
  const [, cluster, from, boot, to, version, roster, authors, items, start] = short;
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
