/** The real clock and the real source of randomness. */
import { randomInt } from "node:crypto";
import type { Clock, Random } from "./environment.js";

export const systemClock: Clock = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, Math.ceil(delayMs));
    return () => clearTimeout(timer);
  },
  soon: (action) => void setImmediate(action),
};

/** Incarnations, client ids and handoff tokens must not repeat, so this draws on the system's entropy. */
export const systemRandom: Random = () => randomInt(2 ** 47) / 2 ** 47;
