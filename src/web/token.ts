import { DeniedError, InvalidArgumentError, messageOf, UnavailableError } from "../base/errors.js";
import type { Link } from "./link.js";
import type { Settings } from "./options.js";
import { Waits } from "./waiting.js";

const renewalPauseMsMin = 250;

/** The client's token. If a function gives it, it is renewed when two thirds of its time have passed. */
export class Token {
  readonly #settings: Settings;
  readonly #closed: AbortSignal;
  #text: string | undefined;
  /** By the wall clock, which unlike timers goes on while a device sleeps. */
  #staleAtMs = Infinity;

  constructor(settings: Settings, closed: AbortSignal) {
    this.#settings = settings;
    this.#closed = closed;
  }

  /** Forgets the token, so that `get` fetches a new one. */
  discard(): void {
    this.#text = undefined;
  }

  /** Whether `get` would give a token that the function gave earlier. */
  get isCached(): boolean {
    return this.#text !== undefined && Date.now() < this.#staleAtMs;
  }

  async get(): Promise<string | undefined> {
    const { token, timeoutMs } = this.#settings;
    if (typeof token !== "function") return token;
    if (this.isCached) return this.#text;
    const waits = new Waits(this.#closed, undefined);
    waits.endAfter(timeoutMs, () => new UnavailableError(`it has not returned in ${timeoutMs} ms`));
    let text: unknown;
    try {
      text = await waits.for(Promise.resolve().then(token));
    } catch (error) {
      if (error instanceof DeniedError) throw error;
      throw new UnavailableError(`the function for the token has failed: ${messageOf(error)}`, { cause: error });
    } finally {
      waits.end();
    }
    if (typeof text !== "string") throw new InvalidArgumentError("the function for the token must give a string");
    this.#staleAtMs = Infinity;
    return (this.#text = text);
  }

  /** Renews the link's token for as long as the link is open. If that keeps failing, the node closes the link. */
  keepFresh(link: Link): void {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const renew = async (): Promise<void> => {
      this.discard();
      const token = await this.get();
      // A node takes a token for another user or scope only on a new link.
      await link
        .probe({ type: "hello", token })
        .catch((error: unknown) => link.close(new UnavailableError(messageOf(error))));
    };
    const schedule = (): void => {
      if (link.error || link.tokenEndsAtMs === Infinity) return;
      const delayMs = Math.min(Math.max(renewalPauseMsMin, ((link.tokenEndsAtMs - link.timeMs) * 2) / 3), 2 ** 31 - 1);
      this.#staleAtMs = Date.now() + delayMs;
      timer = setTimeout(() => void renew().then(schedule, schedule), delayMs);
    };
    link.onClose(() => clearTimeout(timer));
    if (typeof this.#settings.token === "function") schedule();
  }
}
