import { html, setText } from "./dom.js";
import type { Row } from "./keyed-list.js";
import type { Entry } from "./model.js";
import { bytesOf, toHex } from "./value-forms.js";
import { ValueView, type KeyActions } from "./value-view.js";

const previewCharacters = 80;

export interface ShownKey {
  entry: Entry;
  /** The key, shortened. */
  label: string;
  /** Whether the entry has come from the watch, and not from the list. */
  isChange: boolean;
}

function previewOf(entry: Entry): string {
  if (entry.value !== null) return entry.value.slice(0, previewCharacters);
  return `hex ${toHex(bytesOf({ ...entry, valueBase64: entry.valueBase64?.slice(0, 32) ?? "" }))}`;
}

/** One key of the list. A click opens its whole value. */
export class KeyRow implements Row<ShownKey> {
  readonly element: HTMLDetailsElement;
  readonly #key = html("bdi", "key");
  readonly #preview = html("bdi", "value");
  readonly #revision = html("small");
  #entry: Entry | undefined;
  /** Exists while the row is open. */
  #view: ValueView | undefined;

  constructor(actions: KeyActions | undefined) {
    this.#revision.title = "Revision";
    this.element = html("details", "", html("summary", "", this.#key, this.#preview, this.#revision));
    this.element.addEventListener("toggle", () => {
      this.#view?.element.remove();
      this.#view = this.element.open && this.#entry ? new ValueView(this.#entry, actions) : undefined;
      if (this.#view) this.element.append(this.#view.element);
    });
  }

  update({ entry, label, isChange }: ShownKey): void {
    setText(this.#key, label);
    if (entry.revision === this.#entry?.revision) return;
    this.#entry = entry;
    setText(this.#preview, previewOf(entry));
    setText(this.#revision, String(entry.revision));
    this.#view?.update(entry);
    if (!isChange) return;
    this.element.classList.add("fresh");
    for (const animation of this.element.getAnimations()) animation.currentTime = 0;
    this.element.onanimationend = () => {
      this.element.classList.remove("fresh");
    };
  }
}
