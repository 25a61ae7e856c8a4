import type { Clock } from "../../base/environment.js";
import type { UserRights } from "../../cluster/users.js";
import { withAnswerHook, type Call } from "../../wire/call.js";
import { requestTable, sizeOfRequest } from "../../wire/request-table.js";
import type { Answer } from "../../wire/requests.js";
import type { Observer } from "../observer.js";
import { RequestRate } from "./request-rate.js";

/** What one entry of a page counts as beside its bytes, since reading it is work too. */
const entryBytes = 128;

interface RateLimitsOptions {
  name: string;
  clock: Clock;
  observer: Pick<Observer, "count">;
  /** Takes a call that has waited for its turn. */
  resume: (call: Call) => void;
}

function sizeOfAnswer(answer: Answer): number {
  if (answer.type === "page")
    return answer.entries.reduce((sum, { key, value }) => sum + entryBytes + key.length + value.length, 0);
  if (answer.type !== "txn") return 0;
  return answer.results.reduce((sum, result) => sum + (result.op === "get" ? (result.entry?.value.length ?? 0) : 0), 0);
}

/** The rates of the users that have a limit on their requests. */
export class RateLimits {
  readonly #options: RateLimitsOptions;
  readonly #byUser = new Map<string, RequestRate>();

  constructor(options: RateLimitsOptions) {
    this.#options = options;
  }

  /** Returns the call to serve now, or undefined if it waits or has been answered. */
  admit(given: Call, { user, requestsPerSecond }: UserRights): Call | undefined {
    const { clock, observer, resume } = this.#options;
    const { request } = given;
    // A client tells by these requests whether the node is alive.
    if (requestsPerSecond === null || requestTable[request.type].right === "open") return given;
    const rate =
      this.#byUser.get(user) ??
      new RequestRate(clock, requestsPerSecond, { serve: resume, refuse: (late) => this.#refuse(late, user) });
    this.#byUser.set(user, rate);
    const call = withAnswerHook(given, (answer) => {
      rate.chargeAnswer(sizeOfAnswer(answer));
      return answer;
    });
    const verdict = rate.admit(call, sizeOfRequest(request));
    if (verdict === "now") return call;
    if (verdict === "later") observer.count("request_delayed_by_limit");
    else this.#refuse(given, user);
    return undefined;
  }

  update({ user, requestsPerSecond }: UserRights): void {
    const rate = this.#byUser.get(user);
    rate?.reset(requestsPerSecond ?? Infinity);
    if (requestsPerSecond === null) this.#byUser.delete(user);
  }

  /** Passes on every call that waits. */
  flush(): void {
    for (const rate of this.#byUser.values()) rate.flush();
  }

  #refuse(call: Call, user: string): void {
    const { name, observer } = this.#options;
    const limit = this.#byUser.get(user)?.perSecond ?? 0;
    observer.count("request_refused_by_limit");
    const message = `user "${user}" is over its limit of ${limit} requests a second at ${name}`;
    call.answer({ type: "overloaded", message, isUserLimit: true });
  }
}
