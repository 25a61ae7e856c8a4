import { html, setText } from "./dom.js";
import { KeyedList, type Row } from "./keyed-list.js";
import { shortenerFor } from "./short-names.js";

/** A partition's name, and what stands beside it. */
export interface PartitionLink {
  name: string;
  detail: string;
}

type ShownLink = PartitionLink & { label: string };

/** The chosen partition is in the address, so that a link to it can be shared. */
export function chosenName(): string | undefined {
  return new URLSearchParams(location.hash.slice(1)).get("partition") ?? undefined;
}

export function linkTo(partition: string): string {
  return `#${new URLSearchParams({ partition }).toString()}`;
}

function createRow({ name }: ShownLink): Row<ShownLink> {
  const [label, detail] = [html("bdi"), html("small")];
  const link = html("a", "", label, detail);
  link.href = linkTo(name);
  link.title = name;
  const update = (item: ShownLink): void => {
    setText(label, item.label);
    setText(detail, item.detail);
    link.ariaCurrent = name === chosenName() ? "true" : null;
  };
  return { element: html("li", "", link), update };
}

/** A list of links, each of which chooses a partition. */
export class PartitionLinks {
  readonly #list: KeyedList<ShownLink>;

  constructor(parent: HTMLElement) {
    this.#list = new KeyedList(parent, ({ name }) => name, createRow);
  }

  show(links: PartitionLink[]): void {
    const shorten = shortenerFor(links.map(({ name }) => name));
    this.#list.show(links.map((link) => ({ ...link, label: shorten(link.name) })));
  }
}
