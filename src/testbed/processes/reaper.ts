import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import type { Writable } from "node:stream";

// Each line of input replaces the list of process groups. The input ends when the testbed's process does, for any
// reason.
const script = `
  while read -r line; do groups=$line; done
  command -p rm -f -- "$1"
  for group in $groups; do kill -s KILL -- "-$group"; done`;

/**
 * A small shell that outlives the testbed's process just long enough to kill what that has left running. After a
 * `kill -9` nothing else can: a NATS server does not watch its parent, and a paused node watches nothing.
 */
export class Reaper {
  readonly #groups = new Set<number>();
  readonly #shell: ChildProcessByStdio<Writable, null, null>;
  readonly #ended: Promise<unknown>;

  /** `manifestFile` lists the processes, and is removed with them. */
  constructor(manifestFile: string) {
    const args = ["-c", script, "dpaxos-reaper", manifestFile];
    // It has a process group of its own, or a signal to ours would end it as well.
    this.#shell = spawn("/bin/sh", args, { detached: true, stdio: ["pipe", "ignore", "ignore"] });
    this.#ended = once(this.#shell, "close").catch(() => undefined);
    // Without the shell, a testbed still runs and still stops its children itself.
    this.#shell.stdin.on("error", () => undefined);
  }

  add(group: number): void {
    this.#groups.add(group);
    this.#send();
  }

  /** Forgets a process group. Call it as soon as the group has ended, because the system may reuse its number. */
  remove(group: number): void {
    this.#groups.delete(group);
    this.#send();
  }

  async close(): Promise<void> {
    this.#shell.stdin.end();
    await this.#ended;
  }

  #send(): void {
    this.#shell.stdin.write(`${[...this.#groups].join(" ")}\n`);
  }
}
