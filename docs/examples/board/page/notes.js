// Draws the notes, and turns dragging, typing and clicks into calls of `actions`.

const clamp = (share) => Math.round(1000 * Math.min(1, Math.max(0, share))) / 1000;
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** A field that this page changes faster than it can write. It shows its own value until the board has caught up. */
class Field {
  #draw;
  #save;
  #stored = { revision: -1 };
  #unsaved;
  #isSaving = false;
  #savedAt = 0;

  constructor(draw, save) {
    this.#draw = draw;
    this.#save = save;
  }

  /** One write is in flight at a time, and the next takes the latest value. */
  async set(value) {
    this.#draw((this.#unsaved = value));
    if (this.#isSaving) return;
    this.#isSaving = true;
    while (this.#unsaved !== undefined) {
      const latest = this.#unsaved;
      this.#unsaved = undefined;
      this.#savedAt = await this.#save(latest);
    }
    this.#isSaving = false;
    this.show(this.#stored);
  }

  show(stored) {
    if (stored.revision >= this.#stored.revision) this.#stored = stored;
    if (!this.#isSaving && this.#stored.revision >= this.#savedAt) this.#draw(this.#stored.text());
  }
}

class Note {
  element = document.querySelector("#note").content.firstElementChild.cloneNode(true);
  #place = { x: 0, y: 0 };
  #fields;

  constructor(id, color, actions) {
    const { element } = this;
    const text = element.querySelector("textarea");
    this.id = id;
    this.createdAt = color.revision;
    element.dataset.color = color.text();
    element.style.rotate = `${((color.revision + id.charCodeAt(0) * 3) % 5) - 2}deg`;
    this.#fields = {
      place: new Field(
        (value) => this.#drawAt(JSON.parse(value)),
        (value) => actions.place(this, value),
      ),
      text: new Field(
        (value) => text.value !== value && (text.value = value),
        (value) => actions.text(this, value),
      ),
      votes: new Field((value) => (element.querySelector(".vote span").textContent = value)),
    };
    text.addEventListener("input", () => this.#fields.text.set(text.value));
    element.querySelector(".vote").addEventListener("click", () => actions.vote(this));
    element.querySelector(".remove").addEventListener("click", () => actions.remove(this));
    element.addEventListener("pointerdown", (event) => this.#drag(event));
    element.querySelector(".grip").addEventListener("keydown", (event) => {
      const [right, down] = arrows[event.key] ?? [];
      if (right === undefined) return;
      event.preventDefault();
      this.#moveTo(this.#place.x + right / 40, this.#place.y + down / 40);
    });
  }

  show(field, entry) {
    this.#fields[field]?.show(entry);
  }

  /** A press on the text starts a drag too, unless the text is being edited. */
  #drag(start) {
    if (start.target.closest(".vote, .remove, textarea:focus")) return;
    const { element } = this;
    const { clientWidth, clientHeight } = element.parentElement;
    const [from, dragging] = [this.#place, new AbortController()];
    const move = ({ clientX, clientY }) => {
      const [right, down] = [clientX - start.clientX, clientY - start.clientY];
      if (!element.classList.toggle("is-held", element.matches(".is-held") || Math.hypot(right, down) > 4)) return;
      element.querySelector("textarea").blur();
      this.#moveTo(
        from.x + right / (clientWidth - element.offsetWidth),
        from.y + down / (clientHeight - element.offsetHeight),
      );
    };
    const drop = () => {
      dragging.abort();
      element.classList.remove("is-held");
    };
    for (const [type, listener] of Object.entries({ pointermove: move, pointerup: drop, pointercancel: drop }))
      addEventListener(type, listener, { signal: dragging.signal });
  }

  #moveTo(x, y) {
    this.#fields.place.set(JSON.stringify({ x: clamp(x), y: clamp(y) }));
  }

  #drawAt({ x, y }) {
    this.#place = { x, y };
    this.element.style.setProperty("--x", x);
    this.element.style.setProperty("--y", y);
  }
}

export class Notes {
  #byId = new Map();
  #element;
  #actions;

  constructor(element, actions) {
    this.#element = element;
    this.#actions = actions;
  }

  /** Shows these entries, and removes the notes that are not among them. */
  showAll(entries) {
    const keys = new Set(entries.map(({ key }) => key));
    const gone = [...this.#byId.keys()].map((id) => `${id}/color`).filter((key) => !keys.has(key));
    this.show([...gone.map((key) => ({ key })), ...entries.map((entry) => ({ key: entry.key, entry }))]);
  }

  /** A change without an entry is a deletion. A note's color comes first, both in a list and when it is added. */
  show(changes) {
    for (const { key, entry } of changes) {
      const [id, field] = key.split("/");
      const note = this.#byId.get(id);
      if (!entry) {
        note?.element.remove();
        this.#byId.delete(id);
      } else if (field === "color" && !note) {
        this.#byId.set(id, new Note(id, entry, this.#actions));
        this.#element.append(this.#byId.get(id).element);
      } else note?.show(field, entry);
    }
  }
}
