import { changeKey } from "./api.js";
import { byId, isUsable, setText, setUsable } from "./dom.js";
import { ApiError, errorSentence } from "./errors.js";
import type { Entry } from "./model.js";
import { bytesOf, fromHex, toHex } from "./value-forms.js";

/** The change that the dialog is open for. */
interface Draft {
  partition: string;
  key: string;
  /** The revision that the key must still have, if any. */
  revision: number | undefined;
  form: "text" | "hex" | "delete";
}

const unknownOutcome = "No answer came, so the change may or may not have been made.";

/** The dialog in which an operator edits or deletes a key. What is typed there stays, whatever happens to the list. */
export class KeyEditor {
  readonly #dialog = byId("editor", HTMLDialogElement);
  readonly #input = byId("editor-value", HTMLTextAreaElement);
  readonly #submit = byId("editor-submit", HTMLButtonElement);
  readonly #error = byId("editor-error", HTMLElement);
  #draft: Draft | undefined;

  constructor() {
    byId("editor-cancel", HTMLElement).addEventListener("click", () => {
      this.#dialog.close();
    });
    this.#submit.addEventListener("click", () => {
      if (this.#draft && isUsable(this.#submit)) void this.#apply(this.#draft);
    });
  }

  edit(partition: string, entry: Entry, wantsHex: boolean): void {
    // A text area would turn each carriage return into a line feed.
    const text = wantsHex || entry.value?.includes("\r") ? null : entry.value;
    this.#input.value = text ?? toHex(bytesOf(entry));
    const note = `The value is shown ${text === null ? "in hexadecimal" : "as text"}. Saving removes any expiry.`;
    const draft = { partition, key: entry.key, revision: entry.revision };
    this.#open({ ...draft, form: text === null ? "hex" : "text" }, "Save", note);
    this.#input.focus();
  }

  delete(partition: string, { key }: Entry): void {
    this.#open({ partition, key, revision: undefined, form: "delete" }, "Delete", "This cannot be undone.");
  }

  #open(draft: Draft, action: string, note: string): void {
    this.#draft = draft;
    this.#input.hidden = draft.form === "delete";
    setText(byId("editor-action", HTMLElement), draft.form === "delete" ? "Delete a key of" : "Edit a key of");
    setText(byId("editor-partition", HTMLElement), draft.partition);
    setText(byId("editor-key", HTMLElement), draft.key);
    setText(byId("editor-note", HTMLElement), note);
    setText(this.#error, "");
    setText(this.#submit, action);
    setUsable(this.#submit, true);
    this.#submit.classList.toggle("danger", draft.form === "delete");
    this.#dialog.showModal();
  }

  async #apply(draft: Draft): Promise<void> {
    const { partition, key, revision, form } = draft;
    const { value: text } = this.#input;
    let isSent = false;
    setText(this.#error, "");
    setUsable(this.#submit, false);
    try {
      const value = form === "delete" ? null : form === "hex" ? fromHex(text) : new TextEncoder().encode(text);
      isSent = true;
      await changeKey(partition, key, value, revision);
      if (this.#draft === draft) this.#dialog.close();
    } catch (error) {
      if (this.#draft === draft) this.#showFailure(draft, error, isSent);
    }
  }

  #showFailure(draft: Draft, error: unknown, isSent: boolean): void {
    setUsable(this.#submit, true);
    if (error instanceof ApiError && error.status === 412) {
      draft.revision = undefined;
      setText(this.#submit, "Overwrite");
      setText(this.#error, "The key has changed since you began, so nothing was saved.");
    } else setText(this.#error, isSent && !(error instanceof ApiError) ? unknownOutcome : errorSentence(error));
  }
}
