import { setTimeout as sleep } from "node:timers/promises";
import type { SigningKey } from "../cluster/users.js";
import { endOfToken, verifyToken, type VerifiedToken } from "../security/signed-tokens.js";

/** A token can arrive before the membership that has its key. The node waits this long for a key that is new to it. */
const newKeyWaitMs = 1000;
const newKeyPollMs = 25;
const cachedBytesMax = 8 * 1024 * 1024;

/** What a node knows that decides whether a token is valid. */
export interface TokenState {
  clusterId: string;
  keys: SigningKey[];
  nowMs: number;
}

/** Checks signed tokens at this node alone. It remembers recent ones, since a device sends its token with each request. */
export class TokenVerifier {
  readonly #state: () => TokenState;
  readonly #verified = new Map<string, VerifiedToken>();
  #cachedBytes = 0;

  constructor(state: () => TokenState) {
    this.#state = state;
  }

  /** Throws `DeniedError` with the cause. */
  async verify(text: string): Promise<VerifiedToken> {
    const token = this.#verified.get(text) ?? (await this.#verifySignature(text));
    const { keys, nowMs } = this.#state();
    const end = endOfToken(token, keys, nowMs);
    if (end) throw end;
    return token;
  }

  async #verifySignature(text: string): Promise<VerifiedToken> {
    const token = await verifyToken(text, this.#state().clusterId, (id) => this.#findKey(id));
    if ((this.#cachedBytes += text.length) > cachedBytesMax) {
      this.#verified.clear();
      this.#cachedBytes = text.length;
    }
    this.#verified.set(text, token);
    return token;
  }

  async #findKey(id: number): Promise<SigningKey | undefined> {
    for (let waitedMs = 0; ; waitedMs += newKeyPollMs) {
      const { keys } = this.#state();
      const isNext = id === (keys.at(-1)?.id ?? 0) + 1;
      if (!isNext || waitedMs >= newKeyWaitMs) return keys.find((key) => key.id === id);
      await sleep(newKeyPollMs);
    }
  }
}
