import { button, html, setText } from "./dom.js";
import { formatBytes } from "./format.js";
import type { Entry } from "./model.js";
import { bytesOf, hexDump } from "./value-forms.js";

/** So much of a value is shown until the user asks for all of it, since laying out a megabyte takes the browser seconds. */
const firstCharacters = 4000;
const firstHexBytes = 1024;
const downloadLastsMs = 60_000;

/** What an operator can do with a key. */
export interface KeyActions {
  edit(entry: Entry, asHex: boolean): void;
  delete(entry: Entry): void;
}

function download(entry: Entry): void {
  const link = html("a");
  link.href = URL.createObjectURL(new Blob([bytesOf(entry)], { type: "application/octet-stream" }));
  link.download = entry.key.slice(-100);
  link.click();
  setTimeout(() => {
    URL.revokeObjectURL(link.href);
  }, downloadLastsMs);
}

/** What an opened key shows: its value as text or in hexadecimal, and the buttons for it. */
export class ValueView {
  readonly element: HTMLElement;
  readonly #value = html("pre", "whole-value");
  readonly #formButton = button("Hex", () => this.#change(!this.#wantsHex, this.#showsAll));
  readonly #allButton = button("", () => this.#change(this.#wantsHex, !this.#showsAll));
  #entry: Entry;
  #wantsHex = false;
  #showsAll = false;

  constructor(entry: Entry, actions: KeyActions | undefined) {
    this.#entry = entry;
    const buttons = [this.#formButton, this.#allButton, button("Download", () => download(this.#entry))];
    if (actions) {
      buttons.push(button("Edit", () => actions.edit(this.#entry, this.#isHex)));
      buttons.push(button("Delete", () => actions.delete(this.#entry)));
    }
    this.#value.tabIndex = 0;
    // The buttons come first, so that they stay in place when the value's length changes.
    this.element = html("div", "", html("div", "actions", ...buttons), html("pre", "", entry.key), this.#value);
    this.update(entry);
  }

  get #isHex(): boolean {
    return this.#wantsHex || this.#entry.value === null;
  }

  update(entry: Entry): void {
    this.#entry = entry;
    const bytes = bytesOf(entry);
    const text = entry.value ?? "";
    const isLong = this.#isHex ? bytes.length > firstHexBytes : text.length > firstCharacters;
    const whole = (): string => (this.#isHex ? hexDump(bytes) : text);
    const start = (): string =>
      this.#isHex ? `${hexDump(bytes.subarray(0, firstHexBytes))}\n…` : `${text.slice(0, firstCharacters)}…`;
    setText(this.#value, isLong && !this.#showsAll ? start() : whole());
    this.#value.classList.toggle("is-hex", this.#isHex);
    this.#formButton.hidden = entry.value === null;
    setText(this.#formButton, this.#wantsHex ? "Text" : "Hex");
    this.#allButton.hidden = !isLong;
    setText(this.#allButton, this.#showsAll ? "Show less" : `Show all ${formatBytes(bytes.length)}`);
  }

  #change(wantsHex: boolean, showsAll: boolean): void {
    this.#wantsHex = wantsHex;
    this.#showsAll = showsAll;
    this.update(this.#entry);
  }
}
