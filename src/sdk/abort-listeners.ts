/** Registers one listener on each abort signal, however many calls share that signal. */
export class AbortListeners {
  readonly #bySignal = new Map<AbortSignal, { actions: Set<() => void>; listener: () => void }>();

  /** Calls `action` when the signal aborts. Returns a function that removes it. */
  add(signal: AbortSignal, action: () => void): () => void {
    let entry = this.#bySignal.get(signal);
    if (!entry) {
      const actions = new Set<() => void>();
      entry = { actions, listener: () => actions.forEach((each) => each()) };
      this.#bySignal.set(signal, entry);
      signal.addEventListener("abort", entry.listener);
    }
    const { actions, listener } = entry;
    actions.add(action);
    return () => {
      actions.delete(action);
      if (actions.size > 0) return;
      this.#bySignal.delete(signal);
      signal.removeEventListener("abort", listener);
    };
  }
}
