import { readFileSync } from "node:fs";
import { defaultGatewayLimits, type GatewayLimits } from "../gateway/limits.js";

/**
 * The descriptors that a node needs besides HTTP: for its files, its NATS connections and reconnects, and modules that
 * load late.
 */
const reservedDescriptors = 96;
const connectionsMin = 8;

/** How many files this process may have open. Infinity where the system does not say. */
export function descriptorLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/**
 * Lower limits for HTTP, so that its callers cannot use up the node's descriptors. Undefined if the defaults are low
 * enough.
 */
export function httpLimitsWithin(
  limit: number,
): Pick<GatewayLimits, "connectionsMax" | "callsMax" | "watchersMax"> | undefined {
  const connectionsMax = Math.max(connectionsMin, limit - reservedDescriptors);
  const share = connectionsMax / defaultGatewayLimits.connectionsMax;
  if (share >= 1) return undefined;
  const [callsMax, watchersMax] = [
    Math.floor(share * defaultGatewayLimits.callsMax),
    Math.floor(share * defaultGatewayLimits.watchersMax),
  ];
  return { connectionsMax, callsMax, watchersMax };
}
