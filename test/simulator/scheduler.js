const epochMs = 1_800_000_000_000;

function isBefore(a, b) {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

/** True time, and the events that are due in it. */
export class Scheduler {
  nowMs = 0;
  /** The process whose event is running. */
  current = undefined;
  #heap = [];
  #order = 0;

  /** An event of a process is lost if that dies first, and waits while it is paused. */
  after(delayMs, action, process) {
    const event = { atMs: this.nowMs + delayMs, order: this.#order++, action, process };
    const heap = this.#heap;
    let index = heap.length;
    for (; index > 0 && isBefore(event, heap[(index - 1) >> 1]); index = (index - 1) >> 1) {
      heap[index] = heap[(index - 1) >> 1];
    }
    heap[index] = event;
    return event;
  }

  /** Runs until `condition` holds, and returns whether it did within `limitMs`. */
  runUntil(condition, limitMs) {
    const endMs = this.nowMs + limitMs;
    while (!condition()) {
      if (!(this.#heap[0]?.atMs <= endMs)) {
        this.nowMs = endMs;
        return false;
      }
      const event = this.#pop();
      this.nowMs = event.atMs;
      if (event.process?.dead) continue;
      this.current = event.process;
      if (event.process?.paused) event.process.backlog.push(event);
      else event.action?.();
      this.current = undefined;
    }
    return true;
  }

  run(durationMs) {
    this.runUntil(() => false, durationMs);
  }

  #pop() {
    const heap = this.#heap;
    const [first] = heap;
    const last = heap.pop();
    if (heap.length === 0) return first;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[index] = heap[child];
      index = child;
    }
    heap[index] = last;
    return first;
  }
}

/** One run of a program, and its `Clock`: monotonic time goes at `rate`, and the wall clock is off by `offsetMs`. */
export class Process {
  dead = false;
  paused = false;
  backlog = [];
  #scheduler;
  #startedAtMs;

  constructor(scheduler, { rate = 1, offsetMs = 0 } = {}) {
    this.#scheduler = scheduler;
    this.#startedAtMs = scheduler.nowMs;
    this.rate = rate;
    this.offsetMs = offsetMs;
  }

  monotonicMs() {
    return (this.#scheduler.nowMs - this.#startedAtMs) * this.rate;
  }

  wallMs() {
    return epochMs + this.#scheduler.nowMs + this.offsetMs;
  }

  after(delayMs, action) {
    const event = this.#scheduler.after(delayMs / this.rate, action, this);
    return () => (event.action = undefined);
  }

  soon(action) {
    this.#scheduler.after(0.01, action, this);
  }

  /** What piled up runs in the order that `arrange` gives: a real process meets timers and sockets in any order. */
  resume(arrange = (events) => events) {
    this.paused = false;
    for (const event of arrange(this.backlog.splice(0))) this.#scheduler.after(0, () => event.action?.(), this);
  }
}
