import type { ByteString } from "../../../base/byte-string.js";
import type { Fetch, Fetched } from "../../../kv/redis/actions.js";
import type { Place } from "../../../kv/redis/key-names.js";
import { rowsEnd, type KeySource, type StoredKey, type StoredRows } from "../../../kv/redis/key-source.js";
import { FetchedRows, firstRows } from "./fetched-rows.js";

/** Ends a run of commands that needs a value or rows that have not been fetched. */
export class NotFetched extends Error {}

interface FetchedKey {
  stored: StoredKey;
  value: ByteString | null;
  rows: FetchedRows;
}

/** No partition's name has this byte. */
function idOf({ partition, name }: Place): string {
  return `${partition}\xff${name}`;
}

/** The keys that a gateway has fetched for commands on several partitions, and what those commands have missed. */
export class FetchedKeys implements KeySource {
  /** About how much memory all that was fetched takes. */
  bytes = 0;
  /** Null for a key that is absent. */
  readonly #keys = new Map<string, FetchedKey | null>();
  #wanted = new Map<ByteString, Map<ByteString, Fetch>>();

  get isComplete(): boolean {
    return this.#wanted.size === 0;
  }

  /** A key that has not been fetched counts as absent for now, so that one run finds all such keys. */
  find(place: Place): StoredKey | undefined {
    const key = this.#keys.get(idOf(place));
    if (key === undefined) this.#want(place, [place.name, "", rowsEnd, 0, firstRows]);
    return key?.stored;
  }

  rowsOf(place: Place): StoredRows {
    return this.#keys.get(idOf(place))?.rows ?? this.#miss(place, [place.name, "", rowsEnd, 0, firstRows]);
  }

  /** What is to be fetched, by partition. */
  takeWanted(): [ByteString, Fetch[]][] {
    const wanted = this.#wanted;
    this.#wanted = new Map();
    return [...wanted].map(([partition, fetches]) => [partition, [...fetches.values()]]);
  }

  add(partition: ByteString, fetch: Fetch, fetched: Fetched): void {
    const place = { partition, name: fetch[0] };
    if (!fetched) {
      this.#keys.set(idOf(place), null);
      return;
    }
    const key = this.#keys.get(idOf(place)) ?? this.#newKey(place, fetched);
    this.#keys.set(idOf(place), key);
    const [, , , , value, rows, hasMore] = fetched;
    key.value ??= value;
    key.rows.add(fetch, rows, hasMore === 1);
    this.bytes += rows.reduce((bytes, [row, text]) => bytes + row.length + text.length + 64, value?.length ?? 0);
  }

  #newKey(place: Place, [type, revision, expiresAtMs, id]: NonNullable<Fetched>): FetchedKey {
    const readValue = (): ByteString => key.value ?? this.#miss(place, [place.name, "", rowsEnd, 0, firstRows]);
    const rows = new FetchedRows(place.name, (fetch) => this.#miss(place, fetch));
    const key: FetchedKey = { stored: { type, revision, expiresAtMs, id, readValue }, value: null, rows };
    return key;
  }

  #want({ partition, name }: Place, fetch: Fetch): void {
    this.#wanted.set(partition, (this.#wanted.get(partition) ?? new Map<ByteString, Fetch>()).set(name, fetch));
  }

  #miss(place: Place, fetch: Fetch): never {
    this.#want(place, fetch);
    throw new NotFetched();
  }
}
