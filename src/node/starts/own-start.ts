import { z } from "zod";
import { countSchema, encode } from "../../base/encoding.js";
import { randomToken, type Clock, type Random } from "../../base/environment.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { earlierStartsSchema, type EarlierStart } from "../../wire/envelopes.js";
import { earlierStartsMax, type StartWithHistory } from "./history.js";
import { readOptionalRow } from "../../storage/optional-row.js";

export const startsSchema = z.object({
  boot: countSchema,
  token: z.string(),
  earlier: earlierStartsSchema,
  /** Why peers have refused this disk, if they have. It then never serves again. */
  refusal: z.string().nullable(),
});
export type StoredStarts = z.infer<typeof startsSchema>;

/** The number of a start, and that of the last commit that it made. */
const progressSchema = z.tuple([countSchema, countSchema]);

/** This process's start (rule 12). The constructor stores it, and it must be synced before any message names it. */
export class OwnStart implements StartWithHistory {
  readonly boot: number;
  readonly token: string;
  readonly earlier: EarlierStart[] = [];
  readonly #store: Store;
  #refusal: string | null;

  /** `stored` is what the disk's last start left. */
  constructor(store: Store, boot: number, stored: StoredStarts | undefined, clock: Clock, random: Random) {
    this.#store = store;
    this.boot = boot;
    this.token = Math.max(0, Math.floor(clock.wallMs())).toString(36).padStart(9, "0") + randomToken(random, 7);
    this.#refusal = stored?.refusal ?? null;
    if (stored) {
      const [progressBoot, synced = null] = readOptionalRow(store, layout.lastCommit, progressSchema) ?? [];
      const last: EarlierStart = [stored.boot, stored.token, progressBoot === stored.boot ? synced : null];
      this.earlier = [...stored.earlier, last].slice(-earlierStartsMax);
    }
    this.#save();
    // From this row the next start learns how far this one had come.
    store.addToCommits((commit) => [layout.lastCommit, encode([boot, commit])]);
  }

  get synced(): number {
    return this.#store.committed;
  }

  get refusal(): string | null {
    return this.#refusal;
  }

  /** Makes a commit, so that every copy of the disk made until now can be shown to be older. */
  advance(synced: () => void): void {
    this.#save();
    this.#store.afterSync(this.#store.position, synced);
  }

  refuse(refusal: string): void {
    this.#refusal = refusal;
    this.#save();
  }

  #save(): void {
    const { boot, token, earlier, refusal } = this;
    this.#store.writeRecord(layout.starts, { boot, token, earlier, refusal });
  }
}
