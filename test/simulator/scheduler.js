import { WorkMeter } from "./work.js";

const epochMs = 1_800_000_000_000;

function isBefore(a, b) {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

/** True time, and the events that are due in it. */
export class Scheduler {
  nowMs = 0;
  /** The process whose event is running. */
  current = undefined;
  work = new WorkMeter();
  #heap = [];
  #order = 0;

  /** An event of a process is lost if that dies first, and waits while it is paused or busy. */
  after(delayMs, action, process) {
    return this.#push({ atMs: this.nowMs + delayMs, order: this.#order++, action, process });
  }

  #push(event) {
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
      const { process } = event;
      if (process?.dead) continue;
      if (process?.paused) process.backlog.push(event);
      else if (process?.busyUntilMs > this.nowMs) this.#push(Object.assign(event, { atMs: process.busyUntilMs }));
      else this.#handle(event);
    }
    return true;
  }

  run(durationMs) {
    this.runUntil(() => false, durationMs);
  }

  #handle({ process, action }) {
    this.current = process;
    action?.();
    this.current = undefined;
    if (process) process.busyUntilMs = this.nowMs + this.work.endEvent(process);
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

/** A simulated process, which is also its `Clock`: monotonic time goes at `rate`, and the wall clock is off by `offsetMs`. */
export class Process {
  dead = false;
  paused = false;
  /** When the work of its last event ends. */
  busyUntilMs = 0;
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

  /** The events that waited run in the order that `arrange` returns, since a real process handles timers and sockets in any order. */
  resume(arrange = (events) => events) {
    this.paused = false;
    for (const event of arrange(this.backlog.splice(0))) this.#scheduler.after(0, () => event.action?.(), this);
  }
}
