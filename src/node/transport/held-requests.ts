import type { Answer } from "../../wire/requests.js";

/**
 * The large requests that a node is still working on, and those whose large answer is still on its way. A pong lists a
 * client's, so that the client waits for them and does not send them again.
 * The bounds on calls and on paced data limit its size.
 */
export class HeldRequests {
  readonly #byClient = new Map<string, Set<{ number: number }>>();

  /** Returns the function that ends the hold. */
  hold(client: string, number: number): () => void {
    const holds = this.#byClient.get(client) ?? new Set();
    const hold = { number };
    this.#byClient.set(client, holds.add(hold));
    return () => {
      if (holds.delete(hold) && holds.size === 0) this.#byClient.delete(client);
    };
  }

  has(client: string, number: number): boolean {
    return [...(this.#byClient.get(client) ?? [])].some((hold) => hold.number === number);
  }

  /** Adds the client's held requests to a pong, and leaves any other answer as it is. */
  addToPong(client: string, answer: Answer): Answer {
    const holds = answer.type === "pong" ? this.#byClient.get(client) : undefined;
    return holds ? { type: "pong", held: [...holds].map(({ number }) => number) } : answer;
  }
}
