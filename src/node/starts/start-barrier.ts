import type { Clock, Random } from "../../base/environment.js";
import type { Membership } from "../../cluster/membership.js";
import type { Topology } from "../../cluster/topology.js";
import { clusterVersionOf } from "../../model/cluster-version.js";
import type { Store } from "../../storage/store.js";
import type { Call } from "../../wire/call.js";
import type { Envelope } from "../../wire/envelopes.js";
import type { CloneGuard } from "./clone-guard.js";
import type { Identity } from "./identity.js";
import { OwnStart } from "./own-start.js";

/** How many calls a node keeps while its peers check its start. Clients send any others again. */
const heldCallsMax = 256;

interface StartBarrierOptions {
  identity: Identity;
  store: Store;
  clock: Clock;
  random: Random;
  /** Returns undefined if the node is not connected yet. */
  createGuard: (ownStart: OwnStart) => CloneGuard | undefined;
}

/**
 * Keeps a node from serving until its peers have checked that its data directory is neither a clone nor an old copy
 * (rule 12). Starts are recorded and checked only from cluster version 2 on. Until then everything passes.
 */
export class StartBarrier {
  readonly #options: StartBarrierOptions;
  #ownStart: OwnStart | undefined;
  /** Set once `#ownStart` is synced. */
  #guard: CloneGuard | undefined;
  /** Set while the peers check this start. */
  #heldCalls: Call[] | undefined;

  constructor(options: StartBarrierOptions) {
    this.#options = options;
  }

  get isChecking(): boolean {
    return this.#heldCalls !== undefined;
  }

  /** Why this process must not serve, if it has been refused. */
  get refusal(): string | undefined {
    return this.#guard?.refusal;
  }

  /** The other members under whose name a refused process runs. */
  get refusedPeers(): string[] {
    return this.#guard?.refusedNames ?? [];
  }

  /** Stores this start, if the cluster's version has come to allow that. A node that serves already is not checked. */
  maybeRecordStart(membership: Membership, isServing: boolean): void {
    if (this.#ownStart || clusterVersionOf(membership) < 2) return;
    const { identity, store, clock, random } = this.#options;
    this.#ownStart = new OwnStart(store, identity.boot, identity.starts, clock, random);
    if (isServing) this.#createGuard(this.#ownStart, (guard) => guard.beginServing());
  }

  /** Calls `done`, with the calls that have come meanwhile, once this start may serve or has been refused. */
  check(asksPeers: boolean, done: (heldCalls: Call[]) => void): void {
    const finish = (): void => {
      const heldCalls = this.#heldCalls ?? [];
      this.#heldCalls = undefined;
      done(heldCalls);
    };
    if (!this.#ownStart) {
      finish();
      return;
    }
    this.#heldCalls = [];
    this.#createGuard(this.#ownStart, (guard) => {
      if (asksPeers) return guard.check(finish);
      guard.beginServing();
      finish();
    });
  }

  /**
   * Returns whether the call may be served now. During the check it is held. A refused process is silent, like one that
   * is down, so that clients hear only the process that serves under this name. It still says what it is.
   */
  admitCall(call: Call): boolean {
    if (this.#heldCalls) {
      if (this.#heldCalls.length < heldCallsMax) this.#heldCalls.push(call);
      return false;
    }
    return this.refusal === undefined || call.request.type === "status" || call.request.type === "hello";
  }

  /** Returns whether an envelope of this cluster may be handled. */
  admitEnvelope(envelope: Envelope): boolean {
    if (this.#guard) return this.#guard.admit(envelope);
    // A node that has not heard of version 2 yet cannot judge a start, but can ignore one that says that it does not serve.
    const [first] = envelope.items;
    if (first?.kind !== "pulse") return true;
    return (first.phase ?? "serving") === "serving" && envelope.from !== this.#options.identity.self;
  }

  updateTopology(topology: Topology): void {
    this.#guard?.updateTopology(topology);
  }

  close(): void {
    this.#guard?.close();
  }

  #createGuard(ownStart: OwnStart, then: (guard: CloneGuard) => void): void {
    const { store, createGuard } = this.#options;
    store.afterSync(store.position, () => {
      const guard = createGuard(ownStart);
      if (guard) then((this.#guard = guard));
    });
  }
}
