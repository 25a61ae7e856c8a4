import { readFileSync } from "node:fs";
import { defaultBounds, type Bounds } from "../gateway/limits.js";

/** What a node needs besides HTTP: its files, NATS and the attempts to reach it again, and modules that load late. */
const reserved = 96;
const connectionsMin = 8;

/** How many files this process may have open. Infinity where the system does not say. */
export function descriptorLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** Bounds for HTTP under which its callers cannot take the descriptors that the node needs. Undefined if the usual ones do. */
export function httpBoundsWithin(
  limit: number,
): Pick<Bounds, "connectionsMax" | "callsMax" | "watchersMax"> | undefined {
  const connectionsMax = Math.max(connectionsMin, limit - reserved);
  const share = connectionsMax / defaultBounds.connectionsMax;
  if (share >= 1) return undefined;
  const [callsMax, watchersMax] = [
    Math.floor(share * defaultBounds.callsMax),
    Math.floor(share * defaultBounds.watchersMax),
  ];
  return { connectionsMax, callsMax, watchersMax };
}
