import { byId, html } from "./dom.js";
import { counted, formatTime } from "./format.js";
import type { Partition, Status } from "./model.js";

type Tone = "" | "good" | "bad" | "moving" | "leader" | "elect";

const linesMax = 100;

/** The activity list: what has changed from one poll to the next, newest first. */
export class Activity {
  readonly #list = byId("activity", HTMLElement);
  #status: Status | undefined;
  #partition: Partition | undefined;

  noteStatus(now: Status): void {
    const before = this.#status;
    this.#status = now;
    if (!before) {
      this.#add("", `Watching ${counted(now.nodes.length, "node")} in ${counted(now.zones.length, "zone")}`);
      return;
    }
    for (const { name, state } of now.nodes) {
      const was = before.nodes.find((node) => node.name === name)?.state;
      if (was === undefined) this.#add("good", `${name} has joined`);
      else if (was !== state) this.#add(state === "up" ? "good" : "bad", `${name} is ${state}`);
    }
    for (const { name } of before.nodes)
      if (!now.nodes.some((node) => node.name === name)) this.#add("", `${name} has left`);
  }

  notePartition(now: Partition | undefined): void {
    const before = this.#partition;
    this.#partition = now;
    if (!now || before?.name !== now.name) return;
    const name = (): HTMLElement => html("bdi", "", now.name);
    if (now.move && before.move?.to !== now.move.to) this.#add("moving", name(), ` is moving to ${now.move.to}`);
    if (before.leader !== now.leader) this.#add("leader", `${now.leader} leads `, name());
    if (before.leaderZones.join() !== now.leaderZones.join())
      this.#add("elect", "The Leader Zone of ", name(), ` is ${now.leaderZones.join(", ")}`);
    if (now.lastMove && before.lastMove?.at !== now.lastMove.at)
      this.#add("moving", name(), ` has moved to ${now.lastMove.to}`);
  }

  #add(tone: Tone, ...words: (Node | string)[]): void {
    this.#list.prepend(html("li", tone, ...words, html("time", "", formatTime(new Date()))));
    this.#list.children[linesMax]?.remove();
  }
}
