import type { NodeId } from "../../model/node-id.js";
import type { CatchUp } from "./catch-up.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import type { Log } from "../log.js";
import type { MessageOf } from "../messages.js";
import { includes } from "../quorums.js";

/**
 * Repairs a damaged replica from a mirror, when no intact replica has answered. A mirror may lag, so it is used only if
 * the replica would then have all that it ever acknowledged. Until then the damaged rows stay as they are.
 */
export class MirrorRepair {
  /** The last mirror that answered and was too far behind. */
  lagging: NodeId | undefined;
  readonly #host: PaxosHost;
  readonly #log: Log;
  readonly #catchUp: CatchUp;
  #askedAtMs = -Infinity;

  constructor(host: PaxosHost, log: Log, catchUp: CatchUp) {
    this.#host = host;
    this.#log = log;
    this.#catchUp = catchUp;
  }

  tick(): void {
    const host = this.#host;
    if (!this.#isNeeded) return;
    const nodes = host.mirrorCandidates().filter((node) => node !== host.self && host.isUp(node));
    if (host.now() - this.#askedAtMs < 2 * answerTimeoutMs(host, nodes)) return;
    this.#askedAtMs = host.now();
    for (const node of nodes) host.send(node, { type: "ask", serial: host.nextSerial() });
  }

  handleOpinion(from: NodeId, { able, applied = 0 }: MessageOf<"opinion">): void {
    const log = this.#log;
    if (!this.#isNeeded || !able || applied === 0) return;
    const helps = log.machine ? applied > log.applied : log.isRepairedBy(applied);
    this.lagging = helps ? undefined : from;
    if (helps) this.#catchUp.start(from);
  }

  get #isNeeded(): boolean {
    const { self, view, stopCause } = this.#host;
    return (
      !this.#log.isIntact && !this.#catchUp.isBusy && stopCause === undefined && includes(view.office.intent, self)
    );
  }
}
