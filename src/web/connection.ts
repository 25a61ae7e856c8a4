import { ClosedError, DeniedError, DPaxosError, messageOf, InvalidArgumentError } from "../base/errors.js";
import { Link, type LinkOwner } from "./link.js";
import type { Settings } from "./options.js";
import { Token } from "./token.js";
import { backoffMs, isPassing, Waits } from "./waiting.js";

const patienceMsMin = 2500;
/** A node that hears none of its peers wins a race only if no other has finished this much later. */
const cutOffHandicapMs = 1000;
/** How long the client stays at a node that is not its nearest before it looks again, at first and at most. */
const [lookAgainMsMin, lookAgainMsMax] = [20_000, 16 * 60_000];

/** Keeps one link, to the node that answers soonest. It connects when a call or a watch needs it, and not before. */
export class Connection implements LinkOwner {
  readonly settings: Settings;
  /** The latest link, which may have closed. */
  link: Link | undefined;
  readonly #closing = new AbortController();
  readonly #token: Token;
  /** Identifies this client's writes at every node. It is secret, since its holder could read their results. */
  readonly #id = Array.from(crypto.getRandomValues(new Uint32Array(5)), (part) =>
    part.toString(36).padStart(7, "0"),
  ).join("");
  #opening: Promise<Link> | undefined;
  #failures = 0;
  #silences = 0;
  #silentAtMs = -Infinity;
  #bestRttMs = Infinity;
  #lookedAtMs = 0;
  #lookAgainMs = lookAgainMsMin;

  constructor(settings: Settings) {
    this.settings = settings;
    this.#token = new Token(settings, this.closed);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** It doubles with each recent silence, which may have been only a large message on a slow link. */
  get patienceMs(): number {
    if (performance.now() - this.#silentAtMs > 120_000) this.#silences = 0;
    return patienceMsMin * 2 ** Math.min(this.#silences, 4);
  }

  noteSilence(): void {
    // The links of one race count as one.
    if (performance.now() - this.#silentAtMs > patienceMsMin) this.#silences++;
    this.#silentAtMs = performance.now();
  }

  /** Looks for a better node while the link's is cut off, or is clearly farther than one that the client has used. */
  noteState(link: Link): void {
    const isPoor = link.isCutOff || link.rttMs > 1.5 * this.#bestRttMs + 10;
    const pauseMs = link.isCutOff ? this.#lookAgainMs / 20 : this.#lookAgainMs;
    const isDue = performance.now() - this.#lookedAtMs > pauseMs;
    if (link !== this.link || !isPoor || !isDue || this.settings.urls.length === 1) return;
    this.#lookAgainMs = Math.min(2 * this.#lookAgainMs, lookAgainMsMax);
    this.#opening ??= this.#connect();
    this.#opening.catch(() => undefined);
  }

  /** The open link, or a new one. It rejects if one try at every URL has failed. */
  open(): Promise<Link> {
    return this.link && !this.link.error ? Promise.resolve(this.link) : (this.#opening ??= this.#connect());
  }

  close(): void {
    this.#closing.abort();
    this.link?.close(new ClosedError("the client was closed"));
  }

  async #connect(): Promise<Link> {
    const waits = new Waits(this.closed, undefined);
    try {
      await waits.sleep(backoffMs(this.#failures++));
      const wasCached = this.#token.isCached;
      const link = await this.#race(waits).catch((error: unknown) => {
        if (wasCached && error instanceof DeniedError) return this.#race(waits);
        throw error;
      });
      this.#failures = 0;
      return this.#adopt(link);
    } finally {
      waits.end();
      this.#lookedAtMs = performance.now();
      this.#opening = undefined;
    }
  }

  /** Takes the link in place of the present one, unless that is still open and about as good. */
  #adopt(link: Link): Link {
    const present = this.link?.error ? undefined : this.link;
    const isBetter = !present || (!link.isCutOff && (present.isCutOff || 1.5 * link.rttMs < present.rttMs));
    const unneeded = new ClosedError("the client has moved to a better node");
    if (this.closed.aborted || !isBetter) {
      link.close(unneeded);
      return present ?? link;
    }
    this.link = link;
    this.#bestRttMs = Math.min(this.#bestRttMs, link.rttMs);
    this.#lookAgainMs = lookAgainMsMin;
    this.#token.keepFresh(link);
    present?.close(unneeded);
    return link;
  }

  /** Connects to every URL, and keeps the first link to finish. Two more round trips let distance outweigh chance. */
  async #race(waits: Waits): Promise<Link> {
    const { settings } = this;
    const hello = { type: "hello", token: await this.#token.get(), client: this.#id };
    const links: Link[] = [];
    const greet = async (url: string): Promise<Link> => {
      const link = this.#dial(url);
      links.push(link);
      try {
        await link.opened;
        await link.probe(hello);
        if (settings.urls.length === 1) return link;
        await link.probe();
        await link.probe();
      } catch (error) {
        throw link.error ?? error;
      }
      if (link.isCutOff) await new Promise((resolve) => setTimeout(resolve, cutOffHandicapMs));
      return link;
    };
    let winner: Link | undefined;
    try {
      waits.check();
      return (winner = await waits.for(Promise.any(settings.urls.map(greet))));
    } catch (error) {
      const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
      const final = errors.find((each) => each instanceof DPaxosError && !isPassing(each));
      if (final instanceof DeniedError) this.#token.discard();
      throw final ?? errors[0];
    } finally {
      for (const link of links) if (link !== winner) link.close(new ClosedError("another node has answered sooner"));
    }
  }

  #dial(url: string): Link {
    try {
      return new Link(url, this.settings, this);
    } catch (error) {
      // A browser refuses at once, for example, a URL without TLS on a page with it.
      throw new InvalidArgumentError(`cannot connect to ${url}: ${messageOf(error)}`, { cause: error });
    }
  }
}
