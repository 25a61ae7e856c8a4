import { readFileSync } from "node:fs";
import { defaultGatewayLimits, type GatewayLimits } from "../gateway/limits.js";
import { defaultRedisLimits, type RedisLimits } from "../gateway/redis/port-limits.js";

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
export function httpLimitsWithin(limit: number): Partial<GatewayLimits> | undefined {
  const usual = defaultGatewayLimits;
  const available = limit - reservedDescriptors;
  if (available >= usual.connectionsMax + usual.handshakesMax + usual.socketsMax) return undefined;
  const connectionsMax = Math.min(usual.connectionsMax, Math.max(connectionsMin, Math.floor(0.8 * available)));
  const share = connectionsMax / usual.connectionsMax;
  const rest = Math.max(2, available - connectionsMax);
  const handshakesMax = Math.min(usual.handshakesMax, Math.ceil(rest / 4));
  return {
    connectionsMax,
    callsMax: Math.floor(share * usual.callsMax),
    watchersMax: Math.floor(share * usual.watchersMax),
    handshakesMax,
    socketsMax: rest - handshakesMax,
  };
}

/** The limits of a Redis port that keep it to a share of the node's descriptors. */
export function redisLimitsWithin(limit: number, share: number): Pick<RedisLimits, "connectionsMax" | "handshakesMax"> {
  const available = Math.max(connectionsMin, Math.floor(share * (limit - reservedDescriptors)));
  const handshakesMax = Math.min(defaultRedisLimits.handshakesMax, Math.ceil(available / 8));
  return { connectionsMax: Math.min(defaultRedisLimits.connectionsMax, available - handshakesMax), handshakesMax };
}
