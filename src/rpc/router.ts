import type { PolicyChoices } from "../model/policy.js";
import type { ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import type { Answer } from "../wire/requests.js";
import type { InflightTracker } from "./inflight-tracker.js";

/** The timeout of a request that a node may hold, as it does for up to a second while it looks for a leader. */
export const heldRequestTimeoutMs = 1500;
/** Bounds a chain of redirects, since out-of-date nodes can point at each other in a circle. */
const redirectsMax = 3;
const backOffMsMax = 400;

export interface Route {
  partition: number;
  node: string;
}

/**
 * Finds and remembers the node to which one partition's requests go, and backs off after failures. A wrong route does
 * no harm: its node redirects the request or stays silent, and the route is then looked up again.
 */
export class Router {
  readonly name: ByteString;
  route: Route | undefined;
  isLocating = false;
  readonly #inflight: InflightTracker;
  readonly #clock: Clock;
  readonly #stale: boolean;
  /** Set after a route has failed. The next lookup then asks its contact to confirm the leader, not just name one. */
  #distrustsHints = false;
  #redirects = 0;
  #failures = 0;
  #failedContacts = 0;
  #resumeAtMs: number | undefined;

  constructor(inflight: InflightTracker, clock: Clock, name: ByteString, stale: boolean) {
    this.#inflight = inflight;
    this.#clock = clock;
    this.name = name;
    this.#stale = stale;
  }

  get isBackingOff(): boolean {
    return this.#resumeAtMs !== undefined && this.#clock.monotonicMs() < this.#resumeAtMs;
  }

  /** Asks a node where the partition is. It tries the client's own zone first, and other zones once that has failed. */
  locate(create: PolicyChoices | undefined, done: (answer: Answer | undefined, contact: string) => void): void {
    const inflight = this.#inflight;
    const all = inflight.transport.contacts(this.name);
    const unsuspected = all.filter((node) => !inflight.isSuspected(node));
    const contacts = unsuspected.length > 0 ? unsuspected : all;
    // Every second try goes to a near node again: a far node's silence takes long to detect, and a near failure often
    // passes.
    const failed = this.#failedContacts;
    const contact = contacts[(failed < 3 || failed % 2 === 1 ? failed % 3 : failed / 2 + 1) % contacts.length] ?? "";
    const request = { name: this.name, stale: this.#stale, doubt: this.#distrustsHints, create: create ?? null };
    this.isLocating = true;
    inflight.attempt(contact, { type: "locate", ...request }, 256, heldRequestTimeoutMs, (answer) => {
      this.isLocating = false;
      if (answer?.type === "located") this.#acceptRoute(answer);
      else if (answer?.type === "absent" || answer?.type === "refused") this.noteSuccess();
      else if (answer || !inflight.isSuspected(contact) || unsuspected.length === 0) this.#tryAnotherContact();
      done(answer, contact);
    });
  }

  noteSuccess(): void {
    this.#distrustsHints = false;
    this.#redirects = this.#failures = this.#failedContacts = 0;
    this.#resumeAtMs = undefined;
  }

  /** Follows a redirect from the node of `route`. `node` is null if that node knows no leader. */
  redirect(route: Route, node: string | null): void {
    if (this.route !== route) return;
    if (node === null || ++this.#redirects > redirectsMax || this.#inflight.isSuspected(node)) this.drop(route);
    else this.route = { partition: route.partition, node: this.#inflight.intern(node) };
  }

  /** Forgets a route that has failed, unless it has been replaced already. */
  drop(route: Route): void {
    if (this.route !== route) return;
    this.route = undefined;
    this.#distrustsHints = true;
    this.#redirects = 0;
    // A contact whose routes keep failing may be out of date, so the next lookup goes to another.
    if (this.#failures > 1) this.#failedContacts++;
    this.backOff();
  }

  /**
   * Delays the next attempt exponentially. The first failure costs no wait, as it usually means that the leader has
   * changed.
   */
  backOff(): void {
    if (this.isBackingOff) return;
    const waitMs = this.#failures === 0 ? 0 : Math.min(backOffMsMax, 5 * 2 ** Math.min(this.#failures, 8));
    this.#failures++;
    this.#resumeAtMs = this.#clock.monotonicMs() + waitMs;
  }

  #acceptRoute({ partition, node }: Route): void {
    // A write that is sent to a silent node gets an unknown outcome, so the leader is confirmed first.
    if (!this.#distrustsHints && this.#inflight.isSuspected(node)) this.#distrustsHints = true;
    else this.route = { partition, node: this.#inflight.intern(node) };
  }

  #tryAnotherContact(): void {
    this.#failedContacts++;
    this.backOff();
  }
}
