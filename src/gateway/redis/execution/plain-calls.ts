/** Plain `GET`s and `SET`s as the SDK's gets and puts, whose encodings are the cheapest. */
import { asBuffer } from "../../../base/byte-string.js";
import type { Operation } from "../../../kv/commands.js";
import { headerPrefix } from "../../../kv/redis/entry-keys.js";
import { wrongType } from "../../../kv/redis/errors.js";
import { errorReply, ok, type Reply } from "../../../kv/redis/reply.js";
import type { CallBody } from "../../../rpc/pending-call.js";
import { revisionOf, type Answered, type DataAnswer } from "./calls.js";
import type { Plan } from "./plan.js";

/** Neighbouring commands of one connection. All are plain `GET`s, or all plain `SET`s, on one partition. */
interface PlainGroup {
  plans: Plan[];
}

export function nameIn({ places }: Plan): string {
  return places[0]?.name ?? "";
}

/** Each key is read as a string, and as a collection to tell a wrong type from an absent key. */
export function readOf(groups: PlainGroup[]): CallBody {
  const ops: Extract<Operation, { op: "get" }>[] = [];
  for (const { plans } of groups)
    for (const plan of plans)
      ops.push({ op: "get", key: nameIn(plan) }, { op: "get", key: headerPrefix + nameIn(plan) });
  return { type: "read", checks: [], ops };
}

export function writeOf(groups: PlainGroup[]): CallBody {
  const ops: Operation[] = [];
  for (const { plans } of groups)
    for (const plan of plans)
      ops.push({ op: "put", key: nameIn(plan), value: Buffer.from(plan.commands[0]?.[2] ?? "", "latin1") });
  return { type: "write", checks: [], ops };
}

/** The replies of `count` commands of a read, from its command number `first` on. */
export function repliesToGets(answer: DataAnswer, first: number, count: number): Answered<Reply[]> {
  const results = answer.type === "txn" ? answer.results : [];
  const revision = revisionOf(answer);
  const output = new Array<Reply>(count);
  let since = 0;
  for (let index = 0; index < count; index++) {
    const string = results[2 * (first + index)];
    const header = results[2 * (first + index) + 1];
    const entry = string?.op === "get" ? string.entry : null;
    since = Math.max(since, entry?.revision ?? revision);
    if (entry) output[index] = asBuffer(entry.value).toString("latin1");
    else output[index] = header?.op === "get" && header.entry ? errorReply(wrongType().message) : null;
  }
  return { output, revision, since };
}

export function repliesToSets(answer: DataAnswer, plans: Plan[]): Answered<Reply[]> {
  return { output: plans.map(() => ok), revision: revisionOf(answer) };
}
