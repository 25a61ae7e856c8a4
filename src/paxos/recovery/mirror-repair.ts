import type { NodeId } from "../../model/node-id.js";
import type { CatchUp } from "./catch-up.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import type { Log } from "../log.js";
import type { MessageOf } from "../messages.js";
import { includes } from "../quorums.js";

/**
 * Repairs a damaged replica from a mirror, when no whole replica has offered itself. A mirror does not vote and may lag, so
 * it is used only if the replica then has all that it ever acknowledged. Until then the damaged rows stay as they are.
 */
export class MirrorRepair {
  /** The last mirror that answered and was too far behind. */
  lagging: NodeId | undefined;
  readonly #context: PaxosHost;
  readonly #log: Log;
  readonly #fetcher: CatchUp;
  #askedAtMs = -Infinity;

  constructor(context: PaxosHost, log: Log, fetcher: CatchUp) {
    this.#context = context;
    this.#log = log;
    this.#fetcher = fetcher;
  }

  tick(): void {
    const context = this.#context;
    if (!this.#isNeeded) return;
    const nodes = context.mirrorCandidates().filter((node) => node !== context.self && context.isUp(node));
    if (context.now() - this.#askedAtMs < 2 * answerTimeoutMs(context, nodes)) return;
    this.#askedAtMs = context.now();
    for (const node of nodes) context.send(node, { type: "ask", serial: context.nextSerial() });
  }

  handleOpinion(from: NodeId, { able, applied = 0 }: MessageOf<"opinion">): void {
    const log = this.#log;
    if (!this.#isNeeded || !able || applied === 0) return;
    const helps = log.machine ? applied > log.applied : log.isRepairedBy(applied);
    this.lagging = helps ? undefined : from;
    if (helps) this.#fetcher.start(from);
  }

  get #isNeeded(): boolean {
    const { self, view, stopCause } = this.#context;
    return (
      !this.#log.isIntact && !this.#fetcher.isBusy && stopCause === undefined && includes(view.office.intent, self)
    );
  }
}
