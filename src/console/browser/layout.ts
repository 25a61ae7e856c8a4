/** Where the zones and their nodes stand on the map. */
import type { Zone } from "./model.js";

export interface Point {
  x: number;
  y: number;
}

export interface ZoneLayout extends Point {
  zone: Zone;
  radius: number;
  nodes: (Point & { name: string })[];
}

export const nodeRadius = 15;
/** Between two zones there must be room for a link's label. */
const gap = 104;
const margin = 30;

/** Orders the zones along a short tour, so that neighbours on the ring are close in the network. */
function ringOrder(zones: Zone[]): Zone[] {
  const lengthOf = (order: Zone[]): number =>
    order.reduce((sum, zone, index) => sum + (order.at(index - 1)?.rttMs.get(zone.name) ?? 0), 0);
  let best = zones;
  for (let round = 0; round < 4; round++) {
    for (let from = 1; from < zones.length; from++) {
      for (let to = from + 2; to <= zones.length; to++) {
        const reversed = [...best.slice(0, from), ...best.slice(from, to).reverse(), ...best.slice(to)];
        if (lengthOf(reversed) < lengthOf(best) - 1e-6) best = reversed;
      }
    }
  }
  return best;
}

function nodeRingRadius({ members: { length } }: Zone): number {
  return length < 2 ? 0 : Math.max(34, (length > 4 ? 30 : 27) / Math.sin(Math.PI / length));
}

/**
 * The position of one of `count` points on a ring. With an odd count the first is at the top, and with an even one the
 * top two are level.
 */
function onRing(index: number, count: number, radius: number, stretch = 1): Point {
  const angle = (2 * Math.PI * (index - (count % 2 === 0 ? 0.5 : 0))) / count;
  return { x: stretch * radius * Math.sin(angle), y: -radius * Math.cos(angle) };
}

export function layOut(zones: Zone[]): { layouts: ZoneLayout[]; viewBox: string } {
  const radiusOf = (zone: Zone): number => Math.max(34, nodeRingRadius(zone)) + 54;
  const spacing = 2 * Math.max(...zones.map(radiusOf)) + gap * (zones.length > 4 ? 0.85 : 1.6);
  const ringRadius = zones.length < 2 ? 0 : spacing / 2 / Math.sin(Math.PI / zones.length);
  const layouts = ringOrder(zones).map((zone, index) => {
    const { x, y } = onRing(index, zones.length, ringRadius, 1.14);
    const nodes = zone.members.map(({ name }, position) => {
      const offset = onRing(position, zone.members.length, nodeRingRadius(zone));
      // A triangle looks centred only when it stands a little lower.
      return { name, x: x + offset.x, y: y + offset.y + (zone.members.length === 3 ? 7 : 0) };
    });
    return { zone, x, y, radius: radiusOf(zone), nodes };
  });
  const span = (axis: "x" | "y"): [number, number] => {
    const low = Math.min(...layouts.map((layout) => layout[axis] - layout.radius)) - margin;
    const high = Math.max(...layouts.map((layout) => layout[axis] + layout.radius)) + margin;
    const size = Math.max(high - low, 380);
    return [(low + high - size) / 2, size];
  };
  const [[left, width], [top, height]] = [span("x"), span("y")];
  return { layouts, viewBox: `${left} ${top} ${width} ${height}` };
}

/** The point `distance` from `from` on the way to `to`. */
export function toward(from: Point, to: Point, distance: number): Point {
  const share = distance / Math.hypot(to.x - from.x, to.y - from.y);
  return { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) };
}

export function pathThrough(points: Point[]): string {
  return `M${points.map(({ x, y }) => `${x} ${y}`).join("L")}`;
}
