import { setStates, setText, svg } from "./dom.js";
import { formatMs } from "./format.js";
import { pathThrough, toward, type ZoneLayout, type Point } from "./layout.js";
import type { NodeStatus } from "./model.js";
import { pill } from "./pill.js";

/** The link between two zones. Its label is drawn apart, above all the lines. */
export class LinkFigure {
  readonly line: SVGGElement;
  readonly label: SVGGElement;
  readonly #zones: [string, string];
  readonly #rttMs: number;
  readonly #ends: [Point, Point];

  constructor(a: ZoneLayout, b: ZoneLayout) {
    this.#zones = [a.zone.name, b.zone.name];
    this.#rttMs = a.zone.rttMs.get(b.zone.name) ?? 0;
    const [from, to] = [toward(a, b, a.radius), toward(b, a, b.radius)];
    this.#ends = [from, to];
    const d = pathThrough([from, to]);
    this.line = svg(
      "g",
      { class: "link", "data-link": this.#zones.toSorted().join(" ") },
      svg("path", { class: "wire", d }),
      svg("path", { class: "pulse", d, pathLength: 100 }),
    );
    // A far link's pulse is slower in proportion.
    this.line.style.setProperty("--lap", `${600 + 14 * this.#rttMs}ms`);
    this.label = pill("delay", from, "000 ms", 23, 6.4);
  }

  /** Shows the link's health. `focus` is the zone whose links are highlighted, or undefined for all zones. */
  update(nodes: NodeStatus[], focus: string | undefined): void {
    const [a = [], b = []] = this.#zones.map((zone) =>
      nodes.filter((node) => node.zone === zone && node.state === "up"),
    );
    const losses = a.flatMap((x) => b.flatMap((y) => [x.unheard.includes(y.name), y.unheard.includes(x.name)]));
    const broken = losses.every(Boolean);
    const impaired = !broken && losses.includes(true);
    const states = {
      broken,
      impaired,
      sound: !broken && !impaired,
      near: focus === undefined || this.#zones.includes(focus),
    };
    setStates(this.line, states);
    setStates(this.label, states);
    // Links fan out from the zone in focus, so a long one has more room for its label further along.
    const [near, far] = focus === this.#zones[1] ? [this.#ends[1], this.#ends[0]] : this.#ends;
    const length = Math.hypot(far.x - near.x, far.y - near.y);
    const { x, y } = toward(near, far, length * (focus === undefined || length < 200 ? 0.5 : 0.7));
    this.label.setAttribute("transform", `translate(${x} ${y})`);
    const text = this.label.lastElementChild;
    if (text) setText(text, broken ? "silent" : impaired ? "partly" : formatMs(this.#rttMs));
  }
}
