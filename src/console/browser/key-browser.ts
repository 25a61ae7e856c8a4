import { events, get, partitionUrl } from "./api.js";
import { byId, setStates, setText } from "./dom.js";
import { errorSentence, ShownError } from "./errors.js";
import { KeyEditor } from "./key-editor.js";
import { KeyRow, type ShownKey } from "./key-row.js";
import { KeyedList } from "./keyed-list.js";
import { readChanges, readError, readKeyPage, type Entry } from "./model.js";
import { Pager } from "./pager.js";
import { Poller } from "./poller.js";
import { shortenerFor } from "./short-names.js";
import type { KeyActions } from "./value-view.js";

const pageEntries = 50;
/** Changes are drawn at most this often, however fast they come. */
const drawEveryMs = 50;
const encoder = new TextEncoder();

/** Compares keys by their UTF-8 bytes, as the store does. JavaScript's order of strings differs. */
function compareKeys(a: string, b: string): number {
  const [x, y] = [encoder.encode(a), encoder.encode(b)];
  const index = x.findIndex((byte, at) => byte !== y[at]);
  return index < 0 ? x.length - y.length : (x[index] ?? 0) - (y[index] ?? -1);
}

/** One page of keys, listed once and then kept current by a watch from the list's revision. */
export class KeyBrowser {
  readonly #card = byId("keys-card", HTMLElement);
  readonly #list = new KeyedList<ShownKey>(
    byId("keys", HTMLElement),
    ({ entry }) => entry.key,
    () => new KeyRow(this.#actions),
  );
  readonly #prefix = byId("prefix", HTMLInputElement);
  readonly #note = byId("keys-note", HTMLElement);
  readonly #editor = new KeyEditor();
  readonly #pager = new Pager(byId("keys-pager", HTMLElement), byId("keys", HTMLElement), () => this.#reload(0));
  readonly #poller = new Poller(
    (signal) => this.#listAndWatch(signal),
    (error) => this.#showFailure(error),
  );
  #partition = "";
  #actions: KeyActions | undefined;
  #entries: Entry[] = [];
  /** The revision of the list, or undefined until the page that was asked for has come. */
  #listedAt: number | undefined;
  /** The last key of this page, if more follow. */
  #next: string | null = null;
  #drawTimer: number | undefined;
  #watch: "starting" | "open" | "ended" = "starting";
  #isReachable = true;

  constructor() {
    this.#prefix.addEventListener("input", () => {
      this.#pager.rewind();
      this.#reload(120);
    });
  }

  choose(partition: string | undefined, mayEdit: boolean): void {
    const name = (this.#partition = partition ?? "");
    const actions: KeyActions = {
      edit: (entry, asHex) => this.#editor.edit(name, entry, asHex),
      delete: (entry) => this.#editor.delete(name, entry),
    };
    this.#actions = mayEdit ? actions : undefined;
    this.#prefix.value = "";
    this.#card.hidden = partition === undefined;
    this.#pager.rewind();
    this.#showPage([], null, undefined);
    if (partition === undefined) this.#poller.stop();
    else this.#reload(0);
  }

  /** A watch stays open through an outage, so it cannot tell by itself that the keys may be out of date. */
  setReachable(isReachable: boolean): void {
    this.#isReachable = isReachable;
    this.#showLiveness();
  }

  #reload(delayMs: number): void {
    clearTimeout(this.#drawTimer);
    this.#drawTimer = this.#listedAt = undefined;
    this.#watch = "starting";
    this.#poller.restart(delayMs);
  }

  async #listAndWatch(signal: AbortSignal): Promise<number> {
    const [prefix, { after }] = [this.#prefix.value, this.#pager];
    // Viewing a partition must not move it away from its users.
    const query = { prefix, after, limit: pageEntries, follow: "false", timeoutMs: 4000 };
    const { entries, next, revision } = await get(partitionUrl(this.#partition, "/keys", query), readKeyPage, signal);
    this.#showPage(entries, next, revision);
    const watchUrl = partitionUrl(this.#partition, "/watch", { prefix, afterRevision: revision });
    for await (const { event, data } of events(watchUrl, signal)) {
      signal.throwIfAborted();
      if (event === "failure") throw new ShownError(readError(data).message);
      this.#watch = "open";
      if (event === "changes")
        for (const change of readChanges(data).changes) if (compareKeys(change.key, after) > 0) this.#apply(change);
      this.#drawTimer ??= setTimeout(() => {
        this.#draw();
      }, drawEveryMs);
    }
    this.#watch = "ended";
    this.#showLiveness();
    return 1000;
  }

  #apply(change: Entry): void {
    const { key } = change;
    if (this.#next !== null && compareKeys(key, this.#next) > 0) return;
    const entries = this.#entries;
    const index = entries.findLastIndex((entry) => compareKeys(entry.key, key) < 0) + 1;
    const isDelete = change.value === null && change.valueBase64 === null;
    entries.splice(index, entries[index]?.key === key ? 1 : 0, ...(isDelete ? [] : [change]));
    if (entries.length <= pageEntries) return;
    entries.pop();
    this.#next = entries.at(-1)?.key ?? null;
  }

  #showPage(entries: Entry[], next: string | null, revision: number | undefined): void {
    this.#entries = entries;
    this.#next = next;
    this.#listedAt = revision;
    this.#draw();
  }

  /** The last keys that were known stay, marked as not current. Those of another page or filter do not. */
  #showFailure(error: unknown): void {
    this.#watch = "ended";
    this.#showPage(this.#listedAt === undefined ? [] : this.#entries, this.#next, this.#listedAt);
    setText(this.#note, errorSentence(error));
  }

  #draw(): void {
    clearTimeout(this.#drawTimer);
    this.#drawTimer = undefined;
    const listedAt = this.#listedAt;
    const shorten = shortenerFor(this.#entries.map(({ key }) => key));
    this.#list.show(
      this.#entries.map((entry) => ({ entry, label: shorten(entry.key), isChange: entry.revision > (listedAt ?? 0) })),
    );
    this.#pager.show(listedAt === undefined ? null : this.#next);
    setText(this.#note, this.#entries.length > 0 || listedAt === undefined ? "" : "There are no keys here.");
    this.#showLiveness();
  }

  #showLiveness(): void {
    const isOutdated = !this.#isReachable || this.#watch === "ended";
    const live = byId("live", HTMLElement);
    live.hidden = !isOutdated && this.#watch !== "open";
    setText(live, isOutdated ? "not current" : "live");
    setStates(this.#card, { outdated: isOutdated });
  }
}
