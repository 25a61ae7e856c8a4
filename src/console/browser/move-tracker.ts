import { byId, html, redraw, setStates } from "./dom.js";
import { formatTime } from "./format.js";
import type { Partition } from "./model.js";

export interface MoveRoute {
  from: string;
  to: string;
}

/** The steps as a leader names them, and as they are shown. */
const steps = [
  ["copying", "Copy data"],
  ["declaring", "Declare intent"],
  ["handing over", "Hand over"],
  ["collecting intents", "Collect intents"],
  ["moving the Leader Zone", "Leader Zone"],
  ["dropping the old copies", "Drop old copies"],
] as const;

/** How long a move's route stays on the map after its end. A move can begin and end between two polls. */
const routeLingerMs = 1800;

/** Tracks one partition's moves, for the steps below the map and the arrow on it. */
export class MoveTracker {
  readonly #element = byId("move", HTMLElement);
  #before: Partition | undefined;
  #route: MoveRoute | undefined;
  #untilMs = 0;

  get route(): MoveRoute | undefined {
    return performance.now() < this.#untilMs ? this.#route : undefined;
  }

  /** The steps stay in place between moves, so that the map does not jump when one begins. */
  show(partition: Partition | undefined, canMove: boolean): void {
    this.#updateRoute(this.#before?.name === partition?.name ? this.#before : undefined, partition);
    this.#before = partition;
    const { move = null, lastMove = null } = partition ?? {};
    this.#element.hidden = !canMove;
    setStates(this.#element, { moving: move !== null });
    const reached = move ? steps.findIndex(([step]) => step === move.step) : lastMove ? steps.length : -1;
    const [title, detail] = move
      ? [`Moving to ${move.to}`, move.step]
      : lastMove
        ? [`Moved from ${lastMove.from} to ${lastMove.to}`, `${lastMove.reason} · ${formatTime(new Date(lastMove.at))}`]
        : [partition ? `Located in ${partition.zone}` : "The steps of a move", partition ? "it has not moved yet" : ""];
    redraw(this.#element, [title, detail], () => {
      const items = steps.map(([, label], index) => html("li", index < reached ? "is-done" : "", label));
      items[reached]?.setAttribute("aria-current", "step");
      return [html("p", "", html("b", "", title), html("span", "", detail)), html("ol", "", ...items)];
    });
  }

  #updateRoute(before: Partition | undefined, now: Partition | undefined): void {
    if (now?.move) {
      const { to } = now.move;
      // After the handoff the leader is at the destination, and only an earlier poll shows where it came from.
      if (before?.move?.to !== to) this.#route = { from: now.zone === to ? (before?.zone ?? to) : now.zone, to };
      this.#untilMs = Infinity;
    } else if (now?.lastMove && before && before.lastMove?.at !== now.lastMove.at) {
      this.#route = { from: now.lastMove.from, to: now.lastMove.to };
      this.#untilMs = performance.now() + routeLingerMs;
    } else if (!before) this.#untilMs = 0;
    else if (before.move) this.#untilMs = performance.now() + routeLingerMs;
  }
}
