import { byId, redraw, setStates, svg } from "./dom.js";
import { layOut, nodeRadius, pathThrough, toward, type ZoneLayout, type Point } from "./layout.js";
import { LinkFigure } from "./link-figure.js";
import { currentIntent, type Partition, type Status } from "./model.js";
import type { MoveRoute } from "./move-tracker.js";
import { NodeFigure } from "./node-figure.js";
import { pill } from "./pill.js";

/** With more zones than this, the labels of all links would cover each other. */
const labelledZonesMax = 3;

function glow(): SVGElement {
  const stop = (offset: number, opacity: number): SVGElement =>
    svg("stop", { offset, "stop-color": "#8a70ff", "stop-opacity": opacity });
  return svg("defs", {}, svg("radialGradient", { id: "glow" }, stop(0.55, 0.3), stop(0.75, 0.08), stop(1, 0)));
}

/**
 * The map of the cluster. Its elements are rebuilt only when the members change, so that other changes can be animated.
 */
export class ClusterMap {
  readonly #root = byId("map", SVGSVGElement);
  readonly #intents = svg("g", { class: "overlay" });
  readonly #moveArrow = svg("g", { class: "overlay", id: "move-arrow" });
  readonly #leaderMarker = svg(
    "g",
    { class: "leader-marker overlay" },
    svg("circle", { r: nodeRadius + 4.5 }),
    svg("circle", { class: "ripple", r: nodeRadius + 4.5 }),
  );
  #layouts: ZoneLayout[] = [];
  #zones = new Map<string, SVGGElement>();
  #links: LinkFigure[] = [];
  #nodes: NodeFigure[] = [];
  #hovered: string | undefined;
  #updateLinks = (): void => undefined;

  show(status: Status, partition: Partition | undefined, route: MoveRoute | undefined): void {
    const shape = status.zones.map(({ name, members, rttMs }) => [name, members.map((each) => each.name), [...rttMs]]);
    redraw(this.#root, shape, () => this.#build(status));
    for (const [name, element] of this.#zones) {
      setStates(element, {
        "leader-zone": partition?.leaderZones.includes(name) ?? false,
        target: route?.to === name,
        dark: !status.nodes.some(({ zone, state }) => zone === name && state === "up"),
      });
    }
    for (const node of this.#nodes) node.update(status, partition);
    this.#updateLinks = () => {
      const usual = status.zones.length > labelledZonesMax ? (partition?.zone ?? status.zone) : undefined;
      for (const link of this.#links) link.update(status.nodes, this.#hovered ?? usual);
    };
    this.#updateLinks();

    const leader = this.#pointOf(partition?.leader);
    this.#leaderMarker.style.display = leader ? "" : "none";
    if (leader) this.#leaderMarker.style.transform = `translate(${leader.x}px, ${leader.y}px)`;
    const current = partition && currentIntent(partition);
    const intents = partition?.intents.map((intent) => ({ nodes: intent.nodes, isCurrent: intent === current })) ?? [];
    redraw(this.#intents, [shape, intents, leader], () =>
      intents.flatMap((intent) => this.#drawIntent(intent, leader)),
    );
    redraw(this.#moveArrow, [shape, route], () => (route ? this.#drawMoveArrow(route) : []));
  }

  #build(status: Status): Element[] {
    const { layouts, viewBox } = layOut(status.zones);
    this.#root.setAttribute("viewBox", viewBox);
    this.#layouts = layouts;
    this.#zones = new Map(layouts.map((layout) => [layout.zone.name, this.#drawZone(layout)]));
    this.#links = layouts.flatMap((a, index) => layouts.slice(index + 1).map((b) => new LinkFigure(a, b)));
    this.#nodes = layouts.flatMap((layout) => layout.nodes.map((node) => new NodeFigure(layout, node)));
    return [
      glow(),
      ...this.#links.map(({ line }) => line),
      this.#moveArrow,
      ...this.#zones.values(),
      this.#intents,
      svg("g", { class: "overlay" }, ...this.#links.map(({ label }) => label)),
      this.#leaderMarker,
      ...this.#nodes.map(({ element }) => element),
    ];
  }

  #drawZone({ zone: { name }, x, y, radius }: ZoneLayout): SVGGElement {
    const element = svg(
      "g",
      { class: "zone", "data-zone": name, transform: `translate(${x} ${y})` },
      svg("title", {}, name),
      svg("circle", { class: "glow", r: radius * 1.7 }),
      svg("circle", { class: "halo", r: radius + 8, pathLength: 140 }),
      svg("circle", { class: "disc", r: radius }),
      pill("title", { x: 0, y: -radius }, name, 28, 8.2),
      pill("leader-zone-label", { x: 0, y: radius }, "LEADER ZONE", 21, 7.3),
    );
    const hover = (zone: string | undefined): void => {
      this.#hovered = zone;
      this.#updateLinks();
    };
    element.addEventListener("pointerenter", () => {
      hover(name);
    });
    element.addEventListener("pointerleave", ({ relatedTarget }) => {
      if (!(relatedTarget instanceof Element && relatedTarget.closest(".node"))) hover(undefined);
    });
    return element;
  }

  #pointOf(name: string | undefined): Point | undefined {
    return this.#layouts.flatMap(({ nodes }) => nodes).find((node) => node.name === name);
  }

  /** One shape round the intent's nodes in each zone, and a line from the leader to those in other zones. */
  #drawIntent({ nodes, isCurrent }: { nodes: string[]; isCurrent: boolean }, leader: Point | undefined): Element[] {
    return this.#layouts.flatMap((layout) => {
      const points = layout.nodes.filter(({ name }) => nodes.includes(name));
      if (points.length === 0) return [];
      const shape = svg("path", { class: `intent-shape${isCurrent ? "" : " is-other"}`, d: `${pathThrough(points)}Z` });
      const home = this.#layouts.find((each) => each.nodes.some((node) => node === leader));
      if (!isCurrent || !home || home === layout) return [shape];
      const d = pathThrough([toward(home, layout, home.radius), toward(layout, home, layout.radius)]);
      return [svg("path", { class: "intent-reach", d }), shape];
    });
  }

  #drawMoveArrow(route: MoveRoute): Element[] {
    const [from, to] = [route.from, route.to].map((name) => this.#layouts.find(({ zone }) => zone.name === name));
    if (!from || !to || from === to) return [];
    const end = toward(to, from, to.radius + 22);
    const d = pathThrough([toward(from, to, from.radius), end]);
    const degrees = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
    return [
      svg("path", { class: "move-arrow bed", d }),
      svg("path", { class: "move-arrow dots", d }),
      svg("path", {
        class: "move-arrow-head",
        d: "M-5 -11L17 0L-5 11Z",
        transform: `translate(${end.x} ${end.y}) rotate(${degrees})`,
      }),
    ];
  }
}
