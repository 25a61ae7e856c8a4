import type { PolicyChoices } from "../model/policy.js";
import type { ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import type { Answer } from "../wire/requests.js";
import type { InflightTracker } from "./inflight-tracker.js";

/** A node holds a request for up to a second while it looks for a leader. */
export const holdPatienceMs = 1500;
/** Stale hints can point in a circle. */
const redirectsMax = 3;
const backOffMsMax = 400;

export interface Route {
  partition: number;
  node: string;
}

/** Where one partition's requests go. A route may be wrong without harm: the node that it names says so, or is silent. */
export class Router {
  route: Route | undefined;
  locating = false;
  readonly #exchange: InflightTracker;
  readonly #clock: Clock;
  readonly #name: ByteString;
  readonly #stale: boolean;
  #doubt = false;
  #redirects = 0;
  #setbacks = 0;
  #contactsFailed = 0;
  #resumeAtMs = -Infinity;

  constructor(exchange: InflightTracker, clock: Clock, name: ByteString, stale: boolean) {
    this.#exchange = exchange;
    this.#clock = clock;
    this.#name = name;
    this.#stale = stale;
  }

  get isBackingOff(): boolean {
    return this.#setbacks > 0 && this.#clock.monotonicMs() < this.#resumeAtMs;
  }

  /** Asks a node of the client's own zone, and other zones only once those have failed. */
  locate(create: PolicyChoices | undefined, done: (answer: Answer | undefined, contact: string) => void): void {
    const exchange = this.#exchange;
    const all = exchange.link.contacts(this.#name);
    const trusted = all.filter((node) => !exchange.suspects(node));
    const contacts = trusted.length > 0 ? trusted : all;
    // Every other try stays near, as a far zone's silence is slow to show and the near trouble is likely to pass.
    const turn = this.#contactsFailed;
    const contact = contacts[(turn < 3 || turn % 2 === 1 ? turn % 3 : turn / 2 + 1) % contacts.length] ?? "";
    const request = { name: this.#name, stale: this.#stale, doubt: this.#doubt, create: create ?? null };
    this.locating = true;
    exchange.attempt(contact, { type: "locate", ...request }, 256, holdPatienceMs, (answer) => {
      this.locating = false;
      if (answer?.type === "located") this.#take(answer);
      else if (answer?.type === "absent" || answer?.type === "refused") this.succeeded();
      else if (answer || !exchange.suspects(contact) || trusted.length === 0) this.#tryAnotherContact();
      done(answer, contact);
    });
  }

  succeeded(): void {
    this.#doubt = false;
    this.#redirects = this.#setbacks = this.#contactsFailed = 0;
  }

  /** The node of `route` has named another, or none. */
  redirect(route: Route, node: string | null): void {
    if (this.route !== route) return;
    if (node === null || ++this.#redirects > redirectsMax || this.#exchange.suspects(node)) this.drop(route);
    else this.route = { partition: route.partition, node };
  }

  drop(route: Route): void {
    if (this.route !== route) return;
    this.route = undefined;
    this.#doubt = true;
    this.#redirects = 0;
    // A contact whose hints keep failing may have a poor view of the cluster.
    if (this.#setbacks > 1) this.#contactsFailed++;
    this.backOff();
  }

  /** The first setback costs no wait, as that is the common case of a leader that has changed. */
  backOff(): void {
    if (this.isBackingOff) return;
    const waitMs = this.#setbacks === 0 ? 0 : Math.min(backOffMsMax, 5 * 2 ** Math.min(this.#setbacks, 8));
    this.#setbacks++;
    this.#resumeAtMs = this.#clock.monotonicMs() + waitMs;
  }

  #take({ partition, node }: Route): void {
    // A hint that names a silent node would cost a write its certainty, so a leader is first made sure of.
    if (!this.#doubt && this.#exchange.suspects(node)) this.#doubt = true;
    else this.route = { partition, node };
  }

  #tryAnotherContact(): void {
    this.#contactsFailed++;
    this.backOff();
  }
}
