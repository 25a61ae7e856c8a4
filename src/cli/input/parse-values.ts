/** Parses the values of flags: lists, server URLs, integers and durations. */
import { InvalidArgumentError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { isServerUrl, serverUrlRule } from "../../cluster/file/server-url.js";

export function parseList(flag: string, given: unknown): string[] {
  const items = [given].flat().flatMap((text) => (typeof text === "string" ? text.split(",") : []));
  const list = [...new Set(items.map((item) => item.trim()).filter((item) => item !== ""))];
  // An empty list is an error, so that an unset shell variable does not silently select the default.
  if (list.length === 0) throw new InvalidArgumentError(`${flag} is empty; give it a value or leave it out`);
  return list;
}

export function parseServers(flag: string, given: unknown): string[] {
  const servers = parseList(flag, given);
  if (servers.every(isServerUrl)) return servers;
  // The error does not repeat the URL, which may hold a password.
  throw new InvalidArgumentError(`${flag} must be ${serverUrlRule}, or several with commas`);
}

export function parseZoneMap(given: unknown): Map<string, string> {
  return new Map(
    parseList("--map", given).map((pair) => {
      const [from, to, more] = pair.split("=");
      if (from && to && more === undefined) return [from, to];
      throw new InvalidArgumentError(`--map takes OLD=NEW, such as tokyo=osaka, not ${quote(pair)}`);
    }),
  );
}

export function parseInteger(name: string, text: string, min: number, max = Number.MAX_SAFE_INTEGER): number {
  const value = /^[-+]?\d+$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw new InvalidArgumentError(`${name} must be a whole number from ${min} to ${max}, not ${quote(text)}`);
}

const unitsMs = new Map([
  ["ms", 1],
  ["s", 1000],
  ["m", 60_000],
  ["h", 3_600_000],
  ["d", 86_400_000],
]);

export function parseDurationMs(flag: string, text: string, hoursMax = 24): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text.toLowerCase()) ?? [];
  const durationMs = Math.ceil(Number(amount) * (unitsMs.get(unit ?? "ms") ?? NaN));
  if (!(durationMs > 0 && durationMs <= hoursMax * 3_600_000)) {
    throw new InvalidArgumentError(`${flag} must be a time from 1ms to ${hoursMax}h, such as 30s, not ${quote(text)}`);
  }
  // A bare number counts milliseconds, as in the SDK, but one this small was more likely meant as seconds.
  if (unit === undefined && durationMs < 100)
    throw new InvalidArgumentError(`${flag} ${text} needs a unit; write ${text}s or ${text}ms`);
  return durationMs;
}
