/** The client's calls about feeds: they check their arguments, and run the tasks of `definitions.ts`. */
import { fromByteString } from "../../base/byte-string.js";
import { DeniedError, InvalidArgumentError } from "../../base/errors.js";
import type { Task } from "../../base/task.js";
import { quote } from "../../base/text.js";
import { feedLimits } from "../../cluster/feeds.js";
import { namePattern } from "../../model/cluster-config.js";
import { callFields, checkFields, checkInteger, checkName, checkPlace, checkSignal, checkText } from "../arguments.js";
import type { Session } from "../session.js";
import type { CallOptions } from "../types.js";
import * as definitions from "./definitions.js";
import { Feed } from "./feed.js";
import type { CreateFeedOptions, FeedOptions, FeedSummary } from "./types.js";

function checkFeedName(name: unknown): string {
  const text = checkText("the feed's name", name);
  if (namePattern.test(text)) return text;
  throw new InvalidArgumentError(
    `a feed's name has up to 63 ASCII letters, digits, "-" and "_", and starts with a letter or digit, not ${quote(text)}`,
  );
}

function checkBetween(what: string, value: unknown, min: number, max: number): number {
  const number = checkInteger(what, value, min);
  if (number > max) throw new InvalidArgumentError(`${what} is ${number}; it can be at most ${max}`);
  return number;
}

async function asOperator<T>(session: Session, task: Task<T>, { signal }: CallOptions): Promise<T> {
  try {
    return await session.perform(task, signal);
  } catch (error) {
    if (!(error instanceof DeniedError)) throw error;
    throw new DeniedError("only an operator may create or delete a feed; use an operator's credentials", {
      cause: error,
    });
  }
}

export async function createFeed(session: Session, name: string, options: CreateFeedOptions): Promise<boolean> {
  checkFields("the options", options, [...callFields, "prefix", "from", "backlogBytes"]);
  const { prefix = "", from = "now", backlogBytes = feedLimits.backlogBytes } = options;
  if (!["now", "state"].includes(checkText("from", from)))
    throw new InvalidArgumentError(`from must be "now" or "state", not ${quote(from)}`);
  const settings = {
    name: checkFeedName(name),
    prefix: checkText("the prefix", prefix) === "" ? "" : checkName(prefix),
    from,
    backlogBytes: checkBetween("backlogBytes", backlogBytes, feedLimits.backlogBytesMin, feedLimits.backlogBytesMax),
  };
  return asOperator(session, definitions.createFeed(session.connection, settings, session.timeoutOf(options)), options);
}

export async function deleteFeed(session: Session, name: string, options: CallOptions): Promise<boolean> {
  const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
  return asOperator(session, definitions.deleteFeed(session.connection, checkFeedName(name), timeoutMs), options);
}

export async function listFeeds(session: Session, options: CallOptions): Promise<FeedSummary[]> {
  const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
  const feeds = await session.perform(definitions.listFeeds(session.connection, timeoutMs), options.signal);
  return feeds
    .map(({ name, prefix, from, backlogBytes, createdAtMs, waiting, lagMs }) => ({
      name,
      prefix: fromByteString(prefix),
      from,
      backlogBytes,
      createdAtMs,
      waitingPartitions: waiting,
      lagMs,
    }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function openFeed(session: Session, name: string, options: FeedOptions): Feed {
  const { leaseMs = 30_000, zone } = checkFields("the options", options, [...callFields, "leaseMs", "zone"]);
  const zones = zone === undefined ? undefined : [zone].flat().map((each) => checkPlace("zone", each));
  const unknown = zones?.length === 0 ? "" : zones?.find((each) => !session.zones.includes(each));
  if (unknown !== undefined)
    throw new InvalidArgumentError(`there is no zone ${quote(unknown)}; the zones are ${session.zones.join(", ")}`);
  return new Feed(session, {
    name: checkFeedName(name),
    leaseMs: checkBetween("leaseMs", leaseMs, feedLimits.leaseMsMin, feedLimits.leaseMsMax),
    zones,
    timeoutMs: session.timeoutOf(options),
    signal: checkSignal(options),
  });
}
