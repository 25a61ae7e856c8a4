/**
 * Runs a step over and over, with pauses. It stops while the tab is hidden, so that it makes no traffic and holds no
 * connection.
 */
export class Poller {
  readonly #step: (signal: AbortSignal) => Promise<number>;
  readonly #fail: (error: unknown) => void;
  #run: AbortController | undefined;

  /** `step` gives the pause before the next one. Its signal aborts when its result is no longer wanted. */
  constructor(step: (signal: AbortSignal) => Promise<number>, fail: (error: unknown) => void) {
    this.#step = step;
    this.#fail = fail;
    document.addEventListener("visibilitychange", () => {
      if (this.#run) this.restart();
    });
  }

  restart(delayMs = 0): void {
    this.stop();
    const { signal } = (this.#run = new AbortController());
    const next = async (): Promise<void> => {
      if (signal.aborted || document.hidden) return;
      const pauseMs = await this.#step(signal).catch((error: unknown) => {
        if (!signal.aborted) this.#fail(error);
        return 1000;
      });
      setTimeout(() => void next(), pauseMs);
    };
    setTimeout(() => void next(), delayMs);
  }

  stop(): void {
    this.#run?.abort();
    this.#run = undefined;
  }
}
