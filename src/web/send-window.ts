import { OverloadedError } from "../base/errors.js";
import { socketLimits } from "./protocol.js";

const waitingMax = 10_000;

/** Keeps the calls that are on their way within a socket's limits. The others wait their turn. */
export class SendWindow {
  readonly #waiting = new Set<{ bytes: number; start(): void }>();
  #calls = 0;
  #bytes = 0;

  /** `entered` resolves once the call may be sent. Call `leave` once, when it is answered or given up. */
  enter(bytes: number): { entered: Promise<void>; leave: () => void } {
    if (this.#waiting.size >= waitingMax)
      throw new OverloadedError(`this client has ${waitingMax} calls waiting; await some first`);
    const turn = { bytes, start: (): void => undefined };
    const entered = new Promise<void>((resolve) => (turn.start = resolve));
    this.#waiting.add(turn);
    this.#admit();
    const leave = (): void => {
      if (!this.#waiting.delete(turn)) [this.#calls, this.#bytes] = [this.#calls - 1, this.#bytes - bytes];
      this.#admit();
    };
    return { entered, leave };
  }

  #admit(): void {
    for (const turn of this.#waiting) {
      if (this.#calls >= socketLimits.calls || this.#bytes >= socketLimits.messageBytes) return;
      this.#waiting.delete(turn);
      this.#calls++;
      this.#bytes += turn.bytes;
      turn.start();
    }
  }
}
