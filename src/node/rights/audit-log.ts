import type { Clock, Logger } from "../../base/environment.js";
import { truncateMessage } from "../../base/text.js";
import type { Membership } from "../../cluster/membership.js";
import { changedUsers } from "../../cluster/user-changes.js";
import type { Observer } from "../observer.js";

const windowMs = 10_000;
/** How many refusals get a line in one window, for each user and in all. The others are only counted. */
const refusalsOfUserMax = 20;
const refusalsMax = 200;
/** How many users' refusals are counted apart in one window. */
const usersMax = 256;
const recentActionsMax = 4096;

export interface AuditedRefusal {
  /** Null if the caller's token was not valid. */
  user: string | null;
  via: "nats" | "gateway";
  request?: string;
  cause: string;
}

/** Writes a line for each action of an operator, each change of rights, and a bounded number of refusals. */
export class AuditLog {
  readonly #logger: Pick<Logger, "info">;
  readonly #clock: Clock;
  readonly #observer: Pick<Observer, "count">;
  /** The refusals of this window, by user. */
  readonly #refusals = new Map<string | null, { written: number; leftOut: number }>();
  #written = 0;
  #cancelWindow: (() => void) | undefined;
  readonly #recentActions = new Set<string>();

  constructor(logger: Pick<Logger, "info">, clock: Clock, observer: Pick<Observer, "count">) {
    this.#logger = logger;
    this.#clock = clock;
    this.#observer = observer;
  }

  /** `identity` is the same for each attempt of one action with one outcome, and those get one line. */
  action(identity: string, fields: object): void {
    const recent = this.#recentActions;
    if (recent.has(identity)) return;
    if (recent.size >= recentActionsMax) recent.clear();
    recent.add(identity);
    this.#logger.info({ audit: "action", ...fields }, "a privileged request was served");
  }

  refusal(refusal: AuditedRefusal): void {
    this.#observer.count("request_denied");
    this.#cancelWindow ??= this.#clock.after(windowMs, () => this.close());
    const user = this.#refusals.has(refusal.user) || this.#refusals.size < usersMax ? refusal.user : null;
    const counts = this.#refusals.get(user) ?? { written: 0, leftOut: 0 };
    this.#refusals.set(user, counts);
    // A user's first refusal always gets a line, so that a flood from others cannot hide it.
    if (counts.written >= refusalsOfUserMax || (counts.written > 0 && this.#written >= refusalsMax)) {
      counts.leftOut++;
      return;
    }
    counts.written++;
    this.#written++;
    this.#logger.info({ audit: "refusal", ...refusal, cause: truncateMessage(refusal.cause) }, "a request was denied");
  }

  /** Records what this node enforces from now on. Of the signing keys it writes only the ids. */
  membershipChange(before: Membership, after: Membership): void {
    const { version } = after;
    for (const change of changedUsers(before.users, after.users))
      this.#logger.info(
        { audit: "rights", version, user: change.after.user, ...change },
        "a user's rights have changed",
      );
    const [old, keys] = [before, after].map(({ signingKeys = [] }) => signingKeys.map(({ id }) => id));
    if (old?.join() !== keys?.join())
      this.#logger.info({ audit: "keys", version, before: old, after: keys }, "the signing keys have changed");
    const [oldFeeds, feeds] = [before, after].map((each) => each.feeds?.map(({ name }) => name) ?? []);
    if (oldFeeds?.join() !== feeds?.join())
      this.#logger.info({ audit: "feeds", version, before: oldFeeds, after: feeds }, "the feeds have changed");
  }

  /** Ends the window, and says how many refusals got no line in it. */
  close(): void {
    this.#cancelWindow?.();
    this.#cancelWindow = undefined;
    for (const [user, { leftOut: count }] of this.#refusals)
      if (count > 0) this.#logger.info({ audit: "refusals", user, count }, "more requests were denied");
    this.#refusals.clear();
    this.#written = 0;
  }
}
