import { events, get, partitionUrl } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { formatBytes, errorSentence } from "./format.js";
import { readChanges, readError, readKeyPage, type Entry } from "./model.js";
import { Poller } from "./poller.js";

const pageEntries = 50;
const shownCharactersMax = 4000;
const encoder = new TextEncoder();

/** Compares keys by their UTF-8 bytes, as the store does. JavaScript's order of strings differs. */
function compareKeys(a: string, b: string): number {
  const [x, y] = [encoder.encode(a), encoder.encode(b)];
  const index = x.findIndex((byte, at) => byte !== y[at]);
  return index < 0 ? x.length - y.length : (x[index] ?? 0) - (y[index] ?? -1);
}

function shownValue({ value, valueBase64 }: Entry): string {
  if (value === null)
    return `(${formatBytes(Math.floor((valueBase64?.replace(/=+$/, "").length ?? 0) * 0.75))}, not text)`;
  return value.length > shownCharactersMax ? `${value.slice(0, shownCharactersMax)}…` : value;
}

function drawRow(entry: Entry, isFresh: boolean): HTMLDetailsElement {
  const value = shownValue(entry);
  const cells = [html("bdi", "key", entry.key), html("bdi", "value", value.slice(0, 80))];
  const revision = html("small", "", String(entry.revision));
  revision.title = "Revision";
  const summary = html("summary", "", ...cells, revision);
  return html("details", isFresh ? "fresh" : "", summary, html("pre", "", entry.key), html("pre", "", value));
}

/** One page of keys, listed once and then kept current by a watch from the list's revision. */
export class KeyBrowser {
  readonly #list = byId("keys", HTMLElement);
  readonly #prefix = byId("prefix", HTMLInputElement);
  readonly #note = byId("keys-note", HTMLElement);
  readonly #live = byId("live", HTMLElement);
  readonly #poller = new Poller(
    (signal) => this.#listAndWatch(signal),
    (error) => setText(this.#note, errorSentence(error)),
  );
  #partition = "";
  #rows: { key: string; element: HTMLDetailsElement }[] = [];
  /** The key after which each page up to this one begins, and the last key of this one if more follow. */
  #pageStarts: string[] = [];
  #next: string | null = null;

  constructor() {
    this.#prefix.addEventListener("input", () => {
      this.#open([], 120);
    });
    byId("previous", HTMLElement).addEventListener("click", () => {
      this.#open(this.#pageStarts.slice(0, -1));
    });
    byId("next", HTMLElement).addEventListener("click", () => {
      if (this.#next !== null) this.#open([...this.#pageStarts, this.#next]);
    });
  }

  choose(partition: string | undefined): void {
    this.#partition = partition ?? "";
    this.#prefix.value = "";
    this.#rows = [];
    this.#list.replaceChildren();
    setText(this.#note, "");
    byId("keys-card", HTMLElement).hidden = partition === undefined;
    if (partition === undefined) this.#poller.stop();
    else this.#open([]);
  }

  #open(pageStarts: string[], delayMs = 0): void {
    this.#pageStarts = pageStarts;
    this.#next = null;
    this.#poller.restart(delayMs);
  }

  async #listAndWatch(signal: AbortSignal): Promise<number> {
    const [prefix, after = ""] = [this.#prefix.value, this.#pageStarts.at(-1)];
    // Viewing a partition must not move it away from its users.
    const query = { prefix, after, limit: pageEntries, follow: "false", timeoutMs: 4000 };
    const listUrl = partitionUrl(this.#partition, "/keys", query);
    const { entries, next, revision } = await get(listUrl, readKeyPage, signal);
    this.#next = next;
    this.#rows = entries.map((entry) => ({ key: entry.key, element: drawRow(entry, false) }));
    this.#list.replaceChildren(...this.#rows.map(({ element }) => element));
    this.#updatePager();
    try {
      const watchUrl = partitionUrl(this.#partition, "/watch", { prefix, afterRevision: revision });
      for await (const { event, data } of events(watchUrl, signal)) {
        signal.throwIfAborted();
        if (event === "failure") throw new Error(readError(data).message);
        this.#live.hidden = false;
        if (event !== "changes") continue;
        for (const change of readChanges(data).changes) if (compareKeys(change.key, after) > 0) this.#apply(change);
        this.#updatePager();
      }
    } finally {
      this.#live.hidden = true;
    }
    return 1000;
  }

  #apply(change: Entry): void {
    const { key } = change;
    if (this.#next !== null && compareKeys(key, this.#next) > 0) return;
    const rows = this.#rows;
    const index = rows.findLastIndex((row) => compareKeys(row.key, key) < 0) + 1;
    const [old] = rows[index]?.key === key ? rows.splice(index, 1) : [];
    old?.element.remove();
    if (change.value === null && change.valueBase64 === null) return;
    const element = drawRow(change, true);
    element.open = old?.element.open ?? false;
    this.#list.insertBefore(element, rows[index]?.element ?? null);
    rows.splice(index, 0, { key, element });
    if (rows.length <= pageEntries) return;
    rows.pop()?.element.remove();
    this.#next = rows.at(-1)?.key ?? null;
  }

  #updatePager(): void {
    const [isFirst, isLast] = [this.#pageStarts.length === 0, this.#next === null];
    byId("previous", HTMLButtonElement).disabled = isFirst;
    byId("next", HTMLButtonElement).disabled = isLast;
    byId("pager", HTMLElement).hidden = isFirst && isLast;
    setText(this.#note, this.#rows.length > 0 ? "" : "There are no keys here.");
  }
}
