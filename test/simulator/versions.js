import { Topology } from "#dist/cluster/topology.js";
import { clusterVersionOf } from "#dist/model/cluster-version.js";
import { nameOf } from "#dist/model/node-id.js";
import { stripChecksum } from "#dist/storage/checksum.js";
import { problemWithMessage, problemWithRow, problemWithSlot } from "./version-1/formats.js";
import { Violation } from "./violation.js";

/** Checks that a cluster which began at version 1 stays compatible with the first release until its version rises (rule 24). */
export class VersionChecks {
  /** Set from when an operator has been told that version 1 is held, until it begins to release the hold. */
  isHeld = false;
  #world;
  #beganAtFirst;
  #hasRisen;

  constructor(world, clusterVersion) {
    this.#world = world;
    this.#beganAtFirst = clusterVersion === 1;
    this.#hasRisen = !this.#beganAtFirst;
  }

  get hasRisen() {
    return this.#hasRisen;
  }

  /** The operator has been told that version 1 is held. */
  held() {
    this.isHeld = true;
    const raised = this.#members.find(({ disk }) => disk.format > 1);
    if (raised) throw new Violation(`a hold is granted after ${raised.name} has raised its format`);
  }

  /** Called when the first node learns of a new membership. */
  membershipChanged(membership) {
    if (this.#hasRisen && clusterVersionOf(membership) === 1)
      throw new Violation("the cluster's version has gone back");
    if (this.#hasRisen || clusterVersionOf(membership) === 1) return;
    this.#hasRisen = true;
    if (this.isHeld) throw new Violation("the cluster's version rises though it is held");
    const behind = this.#members.find(({ disk }) => disk.format === 1);
    if (behind) throw new Violation(`the cluster's version rises before the format of ${behind.name}`);
  }

  raisedFormat({ name }) {
    if (this.#hasRisen) return;
    if (this.isHeld) throw new Violation(`${name} raises its format though the version is held`);
    const old = this.#members.find(({ isOld }) => isOld);
    if (old) throw new Violation(`${name} raises its format while ${old.name} runs the older release`);
  }

  proposed({ name }, values) {
    if (!this.#hasRisen) for (const value of values) this.#refuse(name, "proposes", problemWithSlot(value));
  }

  sent({ name }, body, [[format]]) {
    if (this.#hasRisen) return;
    this.#refuse(name, "sends", format === 1 ? problemWithMessage(body) : `a frame of format ${format}`);
  }

  /** The older release would open a directory of format 1 at any time, such as that of a node which is about to join. */
  committed({ name, disk }, writes) {
    if (!this.#beganAtFirst || (this.#hasRisen && disk.format > 1)) return;
    for (const [key, row] of writes)
      if (row) this.#refuse(name, "stores", problemWithRow(key, stripChecksum(key, row)));
  }

  /** The machines that still have the disk with which they became members. Those that have been given up do not count. */
  get #members() {
    const world = this.#world;
    const ids = new Topology(world.membership.zones).nodes;
    return ids.map((id) => world.machine(nameOf(id))).filter(({ id, isOff }) => ids.includes(id) && !isOff);
  }

  #refuse(node, verb, problem) {
    if (problem) throw new Violation(`${node} ${verb} what version 1 does not know: ${problem}`);
  }
}
