import { svg } from "./dom.js";
import type { Point } from "./layout.js";

/** A label on a rounded background. Its width is estimated, as text cannot be measured before it is shown. */
export function pill(
  className: string,
  { x, y }: Point,
  label: string,
  height: number,
  letterWidth: number,
): SVGGElement {
  const shown = label.length > 20 ? `${label.slice(0, 19)}…` : label;
  const width = shown.length * letterWidth + height;
  return svg(
    "g",
    { class: `pill ${className}`, transform: `translate(${x} ${y})` },
    svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: height / 2 }),
    svg("text", {}, shown),
  );
}
