import { asBuffer, hashOf, type ByteString } from "../../base/byte-string.js";
import { bytesSchema, DamageError } from "../../base/encoding.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";

/** These records are never removed, so there are at most this many. */
const numbersMax = 16_384;
const triesMax = 4;

/**
 * The placements that the records of a node's partitions share (`paxos/info-codec.ts`). Each is a record under a number that
 * follows from its hash. A placement that finds its few numbers taken stays in its partition's own record.
 */
export class Placements {
  readonly #store: Pick<Store, "readRecord" | "writeRecord">;
  /** The placements that are known to be stored, by their bytes. */
  readonly #numbers = new Map<ByteString, number>();

  constructor(store: Pick<Store, "readRecord" | "writeRecord">) {
    this.#store = store;
  }

  /** Returns the placement's number, and stores it if it is new. Returns undefined if it can get none. */
  readonly refer = (placement: Uint8Array): number | undefined => {
    const text = asBuffer(placement).toString("latin1");
    const known = this.#numbers.get(text);
    if (known !== undefined) return known;
    for (let tries = 0; tries < triesMax; tries++) {
      const number = hashOf(text, tries) % numbersMax;
      if (!this.#claim(number, placement)) continue;
      this.#numbers.set(text, number);
      return number;
    }
    return undefined;
  };

  /** It reads the record each time, so that loading or scrubbing a partition also repairs a damaged copy of it. */
  readonly resolve = (number: number): Uint8Array | undefined =>
    this.#store.readRecord(layout.placement(number), bytesSchema);

  #claim(number: number, placement: Uint8Array): boolean {
    try {
      const stored = this.resolve(number);
      if (!stored) this.#store.writeRecord(layout.placement(number), placement);
      return !stored || Buffer.compare(stored, placement) === 0;
    } catch (error) {
      // Partitions may refer to a damaged record, so its number must not get another meaning.
      if (error instanceof DamageError) return false;
      throw error;
    }
  }
}
