import { withRequest, type Call } from "../../wire/call.js";
import type { Answer } from "../../wire/requests.js";

/** The clients' calls that may wait long at this node, so that they can be ended when a right is revoked. */
export class HeldWatches {
  /** The calls that have not been answered yet. The bounds on held calls limit its size. */
  readonly #calls = new Set<Call>();
  readonly #endSubscriptions: (client: string) => void;

  constructor(endSubscriptions: (client: string) => void) {
    this.#endSubscriptions = endSubscriptions;
  }

  /** Returns the call to pass on in its place. */
  hold(call: Call): Call {
    this.#calls.add(call);
    const answer = (given: Answer): void => {
      if (this.#calls.delete(call)) call.answer(given);
      // The partition did not know that the call was over, and has subscribed it.
      else if (given.type === "subscribed") this.#endSubscriptions(call.client);
    };
    return { ...withRequest(call, call.request), answer };
  }

  /** Answers the calls for which `answerFor` has an answer. What their partitions answer later is dropped. */
  end(answerFor: (call: Call) => Answer | undefined): void {
    for (const call of this.#calls) {
      const answer = answerFor(call);
      if (!answer) continue;
      this.#calls.delete(call);
      call.answer(answer);
    }
  }
}
