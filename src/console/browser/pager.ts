import { html, isUsable, setUsable } from "./dom.js";

/** The buttons Previous and Next of a list that is read a page at a time, and the position in that list. */
export class Pager {
  readonly #nav: HTMLElement;
  readonly #list: HTMLElement;
  readonly #previousButton = html("button", "previous", "Previous");
  readonly #nextButton = html("button", "next", "Next");
  /** The name after which each page up to this one begins. */
  #starts: string[] = [];
  #next: string | null = null;
  #isNewPage = true;

  /** `turned` is called when the user has asked for another page. */
  constructor(nav: HTMLElement, list: HTMLElement, turned: () => void) {
    this.#nav = nav;
    this.#list = list;
    nav.append(this.#previousButton, this.#nextButton);
    this.#previousButton.addEventListener("click", () => {
      if (!isUsable(this.#previousButton)) return;
      this.#open(this.#starts.slice(0, -1));
      turned();
    });
    this.#nextButton.addEventListener("click", () => {
      if (this.#next === null) return;
      this.#open([...this.#starts, this.#next]);
      turned();
    });
  }

  /** The name after which this page begins. */
  get after(): string {
    return this.#starts.at(-1) ?? "";
  }

  /** The last name of this page, if more follow. */
  get next(): string | null {
    return this.#next;
  }

  rewind(): void {
    this.#open([]);
  }

  /** Call it once the page's rows are shown. A page that was not shown before is scrolled to its top. */
  show(next: string | null): void {
    this.#next = next;
    if (this.#isNewPage) this.#list.scrollTop = 0;
    this.#isNewPage = false;
    setUsable(this.#previousButton, this.#starts.length > 0);
    setUsable(this.#nextButton, next !== null);
    this.#nav.hidden = this.#starts.length === 0 && next === null;
  }

  #open(starts: string[]): void {
    this.#starts = starts;
    this.#next = null;
    this.#isNewPage = true;
  }
}
