import { printNotice } from "./print.js";

const terminalEveryMs = 500;
const logEveryMs = 5000;

/** Tells on standard error how far a long command is. A terminal gets one line that changes, and a log a line now and then. */
export class ProgressLine {
  readonly #json: boolean;
  readonly #isTerminal: boolean;
  #shownAtMs = performance.now();
  #isOnScreen = false;

  constructor(json = false) {
    this.#json = json;
    this.#isTerminal = !json && process.stderr.isTTY;
  }

  /** `text` must hold nothing of a user's. With `--json` the `figures` are printed in its place. */
  update(text: string, figures: object): void {
    const nowMs = performance.now();
    if (nowMs - this.#shownAtMs < (this.#isTerminal ? terminalEveryMs : logEveryMs)) return;
    this.#shownAtMs = nowMs;
    this.#isOnScreen = this.#isTerminal;
    if (this.#isTerminal) process.stderr.write(`\r\x1b[K${text}`);
    else printNotice(this.#json ? JSON.stringify({ progress: figures }) : text);
  }

  clear(): void {
    if (this.#isOnScreen) process.stderr.write("\r\x1b[K");
    this.#isOnScreen = false;
  }
}
