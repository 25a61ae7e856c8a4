import { get, urlOf } from "./api.js";
import { byId, html, redraw, setText } from "./dom.js";
import { errorSentence } from "./format.js";
import { readPartitionPage, type Partition } from "./model.js";
import { Poller } from "./poller.js";

const shownMax = 100;

/** The chosen partition is in the address, so that a link to it can be shared. */
export function chosenName(): string | undefined {
  return new URLSearchParams(location.hash.slice(1)).get("partition") ?? undefined;
}

function linkTo(partition: string): string {
  return `#${new URLSearchParams({ partition }).toString()}`;
}

/** The list of partitions. Only an operator may list them, but anyone can open one by its name. */
export class Search {
  readonly #input = byId("search", HTMLInputElement);
  readonly #list = byId("partitions", HTMLElement);
  readonly #note = byId("partitions-note", HTMLElement);
  readonly #poller = new Poller(
    (signal) => this.#load(signal),
    (error) => setText(this.#note, errorSentence(error)),
  );
  #found: { name: string; leaderZones: string[] }[] = [];
  #chosen: Partition | undefined;
  #mayList = false;

  constructor() {
    this.#input.addEventListener("input", () => {
      if (this.#mayList) this.#poller.restart(120);
    });
    byId("search-form", HTMLFormElement).addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#input.value !== "") location.hash = linkTo(this.#input.value);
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
    const rows = this.#found.map((row) => {
      const { name, leaderZones } = row.name === chosen?.name ? chosen : row;
      return { name, zones: leaderZones.length > 1 ? `${leaderZones.length} zones` : leaderZones.join() };
    });
    redraw(this.#list, [rows, chosenName()], () =>
      rows.map(({ name, zones }) => {
        const link = html("a", "", html("bdi", "", name), html("small", "", zones));
        link.href = linkTo(name);
        if (name === chosenName()) link.setAttribute("aria-current", "true");
        return html("li", "", link);
      }),
    );
  }

  async #load(signal: AbortSignal): Promise<number> {
    const prefix = this.#input.value;
    const url = urlOf("partitions", { prefix, limit: shownMax, timeoutMs: 4000 });
    const { partitions, next } = await get(url, readPartitionPage, signal);
    this.#found = partitions;
    const [first] = partitions;
    if (first && chosenName() === undefined) location.replace(linkTo(first.name));
    const none =
      prefix === "" ? "There are none yet. The first write to a name creates one." : "No name starts with that.";
    setText(this.#note, next !== null ? "There are more. Type to narrow the list." : first ? "" : none);
    this.show(this.#chosen);
    return 2000;
  }
}
