/** Links with a rate, and values that are large for them, in some of the seeds that have several zones. */
import { RandomSource } from "./random-source.js";

/**
 * Adds `links` to a seed's setting. It has a random source of its own, so the other seeds stay as they are. Large
 * values are costly to simulate, so most seeds scale the link and the sizes that count as bulk down instead.
 */
export function withSlowLinks(setting, seed) {
  const random = new RandomSource(seed + 0x51071);
  if (Object.keys(setting.zones).length < 2 || !random.happens(0.25)) return setting;
  const { valueBytes, mbit, tuning } = random.pick([
    { valueBytes: 0, mbit: 20, tuning: { bulkBytes: 20, fragmentBytes: 400 } },
    { valueBytes: 3000, mbit: 1, tuning: { bulkBytes: 100, fragmentBytes: 1000 } },
    { valueBytes: 3000, mbit: 1, tuning: { bulkBytes: 100, fragmentBytes: 1000 } },
    { valueBytes: 100_000, mbit: 5, tuning: {} },
  ]);
  const links = { valueBytes, mbit: mbit * random.pick([1, 1, 4]), slowsClient: random.happens(0.3) };
  // A payload limit of a few hundred bytes would make thousands of messages of each large value.
  const payloadBytesMax = valueBytes > 3000 ? 1 << 20 : setting.payloadBytesMax;
  return { ...setting, links, payloadBytesMax, tuning: { ...setting.tuning, ...tuning } };
}

/** Call it once the workload's clients exist. */
export function throttleLinks(world, { links, zones }) {
  if (!links) return;
  const names = Object.keys(zones);
  for (const a of names) for (const b of names) if (a < b) world.network.throttle(a, b, links.mbit);
  const { name, zone } = world.clients.at(-1);
  if (links.slowsClient) world.network.throttle(name, zone, links.mbit);
  world.count("links_throttled");
}

/** Makes some values large, in a seed that has such. */
export function padded(value, { links }, random) {
  if (!links?.valueBytes || !random.happens(0.4)) return value;
  return value.padEnd(random.integer(links.valueBytes / 4, links.valueBytes), ".");
}
