import { get, urlOf } from "./api.js";
import { byId, setText } from "./dom.js";
import { errorSentence } from "./errors.js";
import { readPartitionPage, type Partition } from "./model.js";
import { Pager } from "./pager.js";
import { chosenName, PartitionLinks } from "./partition-links.js";
import { Poller } from "./poller.js";

const pageNames = 100;

interface SearchListener {
  /** The user has asked for this partition. */
  open(name: string): void;
  /** This partition is the first in the list, and none is chosen. */
  suggest(name: string): void;
}

/** The list of partitions. Only an operator may list them, but anyone can open one by its name. */
export class Search {
  readonly #listener: SearchListener;
  readonly #input = byId("search", HTMLInputElement);
  readonly #list = byId("partitions", HTMLElement);
  readonly #links = new PartitionLinks(this.#list);
  readonly #note = byId("partitions-note", HTMLElement);
  readonly #pager = new Pager(byId("partitions-pager", HTMLElement), this.#list, () => this.#poller.restart());
  readonly #poller: Poller = new Poller(
    (signal) => this.#load(signal),
    (error) => this.#showPage([], null, errorSentence(error)),
  );
  #found: { name: string; leaderZones: string[] }[] = [];
  #chosen: Partition | undefined;
  #mayList = false;
  /** Set from Enter until the search that it has started ends. */
  #opensResult = false;

  constructor(listener: SearchListener) {
    this.#listener = listener;
    this.#input.addEventListener("input", () => {
      this.#search(false);
    });
    byId("search-form", HTMLFormElement).addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#input.value === "") return;
      if (this.#mayList) this.#search(true);
      else listener.open(this.#input.value);
    });
  }

  start(mayList: boolean): void {
    this.#mayList = mayList;
    this.#input.placeholder = mayList ? "Search by prefix" : "Open by name";
    if (mayList) this.#poller.restart();
    else setText(this.#note, "Only an operator may list partitions. Type a whole name, and press Enter.");
  }

  stop(): void {
    this.#poller.stop();
  }

  /** Draws the list. The chosen partition's row comes from its leader, whose data is newer than the directory's. */
  show(chosen: Partition | undefined): void {
    this.#chosen = chosen;
    const links = this.#found.map((row) => {
      const { name, leaderZones } = row.name === chosen?.name ? chosen : row;
      return { name, detail: leaderZones.length > 1 ? `${leaderZones.length} zones` : leaderZones.join() };
    });
    this.#links.show(links);
  }

  #search(opensResult: boolean): void {
    if (!this.#mayList) return;
    this.#opensResult = opensResult;
    this.#pager.rewind();
    this.#poller.restart(opensResult ? 0 : 120);
  }

  async #load(signal: AbortSignal): Promise<number> {
    const prefix = this.#input.value;
    const url = urlOf("partitions", {
      prefix,
      after: this.#pager.after,
      limit: pageNames,
      consistency: "stale",
      timeoutMs: 4000,
    });
    const { partitions, next } = await get(url, readPartitionPage, signal);
    const [first] = partitions;
    const none =
      prefix === "" ? "There are none yet. The first write to a name creates one." : "No name starts with that.";
    const isEmpty = !first && next === null && this.#pager.after === "";
    if (first && chosenName() === undefined && !this.#opensResult) this.#listener.suggest(first.name);
    this.#showPage(partitions, next, isEmpty ? none : "");
    return 2000;
  }

  #showPage(found: { name: string; leaderZones: string[] }[], next: string | null, note: string): void {
    this.#found = found;
    this.show(this.#chosen);
    this.#pager.show(next);
    setText(this.#note, note);
    if (this.#opensResult) this.#openResult();
  }

  /**
   * Opens the only match, or else the name as it was typed, which also works while the directory is down. Among several
   * matches without that name, the first gets the focus.
   */
  #openResult(): void {
    const typed = this.#input.value;
    const [first = typed, second] = this.#found.map(({ name }) => name);
    this.#opensResult = false;
    if (first === typed || second === undefined) this.#listener.open(first);
    else this.#list.querySelector("a")?.focus();
  }
}
