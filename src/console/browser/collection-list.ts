import { get, partitionUrl } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { errorSentence } from "./errors.js";
import { KeyedList, type Row } from "./keyed-list.js";
import { readCollectionPage, readCollectionPreview, type Collection } from "./model.js";
import { Pager } from "./pager.js";
import { Poller } from "./poller.js";

const pageCollections = 50;
const shownElements = 100;
const pauseMs = 1000;
const typeNames = new Map([["zset", "sorted set"]]);

/** One collection of the list. A click opens its first elements, which are then read again with each poll. */
class CollectionRow implements Row<Collection> {
  readonly element: HTMLDetailsElement;
  readonly #partition: string;
  readonly #key = html("bdi", "key");
  readonly #type = html("span", "value");
  readonly #size = html("small");
  readonly #elements = html("pre", "whole-value");
  #collection: Collection | undefined;
  #isLoading = false;

  constructor(partition: string) {
    this.#partition = partition;
    this.#size.title = "Elements";
    this.#elements.tabIndex = 0;
    this.element = html("details", "", html("summary", "", this.#key, this.#type, this.#size), this.#elements);
    this.element.addEventListener("toggle", () => void this.#load());
  }

  update(collection: Collection): void {
    this.#collection = collection;
    setText(this.#key, collection.key);
    setText(this.#type, typeNames.get(collection.type) ?? collection.type);
    setText(this.#size, collection.size.toLocaleString("en"));
    void this.#load();
  }

  async #load(): Promise<void> {
    if (!this.element.open || !this.#collection || this.#isLoading) return;
    const { key, size } = this.#collection;
    const url = partitionUrl(this.#partition, "/collections/-", { key, limit: shownElements, timeoutMs: 4000 });
    this.#isLoading = true;
    const text = await get(url, readCollectionPreview, new AbortController().signal).then(({ elements }) => {
      const rest = size > elements.length ? [`… and ${(size - elements.length).toLocaleString("en")} more`] : [];
      return [...elements.map((texts) => texts.join(": ")), ...rest].join("\n");
    }, errorSentence);
    this.#isLoading = false;
    setText(this.#elements, text);
  }
}

/** The Redis collections of the chosen partition, below its keys. It is hidden while there are none. */
export class CollectionList {
  readonly #part = byId("collections-part", HTMLElement);
  readonly #prefix = byId("prefix", HTMLInputElement);
  readonly #list = new KeyedList<Collection>(
    byId("collections", HTMLElement),
    ({ key }) => key,
    () => new CollectionRow(this.#partition),
  );
  readonly #pager = new Pager(byId("collections-pager", HTMLElement), byId("collections", HTMLElement), () => {
    this.#poller.restart();
  });
  // The list of keys says why the partition cannot be read.
  readonly #poller = new Poller(
    (signal) => this.#load(signal),
    () => undefined,
  );
  #partition = "";

  constructor() {
    this.#prefix.addEventListener("input", () => {
      this.#pager.rewind();
      this.#poller.restart(120);
    });
  }

  choose(partition: string | undefined): void {
    this.#partition = partition ?? "";
    this.#pager.rewind();
    this.#show([], null);
    if (partition === undefined) this.#poller.stop();
    else this.#poller.restart();
  }

  async #load(signal: AbortSignal): Promise<number> {
    const query = { prefix: this.#prefix.value, after: this.#pager.after, limit: pageCollections, timeoutMs: 4000 };
    const { collections, next } = await get(
      partitionUrl(this.#partition, "/collections", query),
      readCollectionPage,
      signal,
    );
    this.#show(collections, next);
    return pauseMs;
  }

  #show(collections: Collection[], next: string | null): void {
    this.#list.show(collections);
    this.#pager.show(next);
    this.#part.hidden = collections.length === 0 && this.#pager.after === "";
  }
}
