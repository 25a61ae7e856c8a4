import { setStates, setText, svg } from "./dom.js";
import { counted, formatBytes, formatMs } from "./format.js";
import { nodeRadius, type ZoneLayout } from "./layout.js";
import { currentIntent, type NodeStatus, type Partition, type Status } from "./model.js";

function detailsOf(node: NodeStatus, viewer: string): string[] {
  if (node.state !== "up") return [node.problem ?? node.state];
  return [
    `${formatMs(node.rttMs ?? 0)} from ${viewer}`,
    `leads ${node.leading} of ${counted(node.awake, "awake partition")}`,
    ...(node.disk ? [`${formatBytes(node.disk.dataBytes)} of data, ${formatBytes(node.disk.freeBytes)} free`] : []),
    ...(node.version === null ? [] : [`version ${node.version}`]),
  ];
}

/** One node: its health, its measured round trip, and its part in the chosen partition. */
export class NodeFigure {
  readonly element: SVGGElement;
  readonly #name: string;
  readonly #title = svg("title");
  readonly #caption: SVGTextElement;
  /** The last round trips. Their median is shown, as a single one jumps with every busy moment of either node. */
  #rttsMs: number[] = [];
  #sampled: Status | undefined;

  constructor(layout: ZoneLayout, { name, x, y }: ZoneLayout["nodes"][number]) {
    this.#name = name;
    this.#caption = svg("text", { class: "caption", y: y < layout.y - 1 ? -29 : 30 });
    const initial = /\d{1,2}$/.exec(name)?.[0] ?? (name.split(/[-_]/).findLast(Boolean) ?? name).slice(0, 2);
    this.element = svg(
      "g",
      { class: "node", "data-node": name, transform: `translate(${x} ${y})` },
      this.#title,
      svg("circle", { class: "body", r: nodeRadius }),
      svg("circle", { class: "elector-dot", cx: 11.5, cy: -11.5, r: 5 }),
      svg("text", { class: "initial" }, initial),
      this.#caption,
    );
  }

  update(status: Status, partition: Partition | undefined): void {
    const name = this.#name;
    const node = status.nodes.find((each) => each.name === name);
    const memberState = status.zones.flatMap(({ members }) => members).find((each) => each.name === name)?.mark ?? null;
    const role = partition?.copies.find((copy) => copy.node === name)?.role;
    const isUp = node?.state === "up";
    if (this.#sampled !== status) this.#rttsMs = isUp ? [...this.#rttsMs.slice(-4), node.rttMs ?? 0] : [];
    this.#sampled = status;
    const states = {
      down: !isUp,
      marked: memberState !== null,
      troubled: status.problems.some(({ nodes }) => nodes.includes(name)),
      leader: partition?.leader === name,
      intent: (partition && currentIntent(partition)?.nodes.includes(name)) ?? false,
      elector: partition?.electors.includes(name) ?? false,
      copy: role !== undefined && role !== "leader" && role !== "replica",
    };
    setStates(this.element, states);
    const medianMs = this.#rttsMs.toSorted((a, b) => a - b)[(this.#rttsMs.length - 1) >> 1] ?? 0;
    const health = node?.overloaded ? "busy" : name === status.node ? "here" : formatMs(medianMs);
    setText(this.#caption, isUp ? (memberState ?? health) : (node?.state ?? "lost"));
    const traits = [role, states.elector ? "elector" : null, memberState].filter((trait) => typeof trait === "string");
    const heading = traits.length > 0 ? `${name} (${traits.join(", ")})` : name;
    setText(this.#title, [heading, ...(node ? detailsOf(node, status.node) : [])].join("\n"));
  }
}
