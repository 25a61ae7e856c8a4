import { createHash } from "node:crypto";
import type { RpcClient } from "../rpc/rpc-client.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import {
  editDifferences,
  memberDifferences,
  roundTripDifferences,
  settingDifferences,
  settingsOf,
  summarizeDifferences,
  type FileSettings,
} from "../cluster/file/differences.js";
import { DPaxosError } from "../base/errors.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { Logger } from "../base/environment.js";
import { launch, type Task } from "../base/task.js";
import type { FileReport } from "../wire/file-report.js";
import { ClusterFileOnDisk } from "./cluster-file-on-disk.js";
import type { Member } from "../node/member.js";

const checkIntervalMs = 5000;
/** The interval while the node is not a member yet, or has just started and has peers left to compare with. */
const shortIntervalMs = 500;

const warnings = {
  unreadable: "the cluster file can no longer be read, so this node would not start again",
  edited: "the cluster file has been edited; this node runs with what it read at its start, until it is restarted",
  members: "the cluster file does not list the cluster's members",
};

type ServingMember = Pick<Member, "cluster" | "links" | "uptimeMs">;

interface FileCheckOptions {
  config: ClusterConfig;
  configPath: string | undefined;
  name: string;
  logger: Logger;
}

/**
 * Compares the configuration that a node runs with its cluster file on disk, the membership and each peer's file. It
 * logs each difference once, and reports to `status`. It changes nothing.
 */
export class ClusterFileCheck {
  readonly #config: ClusterConfig;
  readonly #name: string;
  readonly #zone: string;
  readonly #logger: Logger;
  readonly #member: () => ServingMember | undefined;
  readonly #settings: FileSettings;
  readonly #digest: string;
  readonly #disk: ClusterFileOnDisk;
  #edits: { config: ClusterConfig; differences: string[] };
  /** For each log message, the differences that were last logged with it. */
  readonly #logged = new Map<string, string>();
  /** The peers already compared with. Once is enough, since a peer that restarts on another file logs that itself. */
  readonly #compared = new Set<NodeId>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  /** `member` gives undefined while the node is not a member. */
  constructor({ config, configPath, name, logger }: FileCheckOptions, member: () => ServingMember | undefined) {
    this.#config = config;
    this.#zone = config.zones.find(({ nodes }) => nodes.includes(name))?.name ?? "";
    this.#name = name;
    this.#logger = logger;
    this.#member = member;
    this.#settings = settingsOf(config);
    this.#digest = createHash("sha256").update(JSON.stringify(this.#settings)).digest("base64url").slice(0, 16);
    this.#disk = new ClusterFileOnDisk(config, configPath);
    this.#edits = { config, differences: [] };
    this.#scheduleCheck(shortIntervalMs);
  }

  /** Reports the findings for `status`. It reads the file first, so that an edit shows at once. */
  readonly report = (withSettings: boolean, done: (report: FileReport) => void): void => {
    void this.#disk.refresh().then(() => {
      if (this.#closed) return;
      done({ ...this.#findings(), digest: this.#digest, settings: withSettings ? this.#settings : undefined });
    });
  };

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #findings(): Pick<FileReport, keyof typeof warnings> {
    const { config, problem } = this.#disk;
    const topology = this.#member()?.cluster.topology;
    if (config !== this.#edits.config)
      this.#edits = {
        config,
        differences: summarizeDifferences(editDifferences(config, this.#config, this.#zone, this.#name)),
      };
    if (problem !== undefined) return { unreadable: summarizeDifferences([problem]), edited: [], members: [] };
    // A running node takes the members from the cluster, so correcting them in the file needs no restart.
    const members = topology ? summarizeDifferences(memberDifferences(config, topology)) : [];
    return { unreadable: [], edited: this.#edits.differences, members };
  }

  #scheduleCheck(delayMs: number): void {
    if (!this.#closed) this.#timer = setTimeout(() => void this.#check(), delayMs).unref();
  }

  async #check(): Promise<void> {
    await this.#disk.refresh();
    if (this.#closed) return;
    const findings = this.#findings();
    for (const kind of ["unreadable", "edited", "members"] as const) this.#log("warn", warnings[kind], findings[kind]);
    const member = this.#member();
    if (!member) {
      this.#scheduleCheck(shortIntervalMs);
      return;
    }
    const times = roundTripDifferences(this.#settings.zones, member.cluster.membership.zones, [
      "in the file",
      "on record",
    ]);
    this.#log(
      "info",
      "this node uses its cluster file's round-trip times, not those on record",
      summarizeDifferences(times),
    );
    const uncompared = member.cluster.topology.nodes.filter(
      (node) => node !== member.cluster.self && !this.#compared.has(node),
    );
    const reachable = uncompared.filter((node) => member.cluster.isUp(node));
    if (reachable.length > 0) await this.#compareWith(member, reachable);
    const isStarting = member.uptimeMs < 2 * checkIntervalMs;
    this.#scheduleCheck(uncompared.length > 0 && isStarting ? shortIntervalMs : checkIntervalMs);
  }

  #log(level: "info" | "warn", message: string, differences: string[]): void {
    const text = differences.join("; ");
    if (text !== "" && text !== this.#logged.get(message)) this.#logger[level]({ differences: text }, message);
    this.#logged.set(message, text);
  }

  async #compareWith(member: ServingMember, peers: NodeId[]): Promise<void> {
    const link = member.links.open();
    for (const peer of peers) {
      const theirs = await new Promise<FileSettings | undefined>((resolve, reject) =>
        launch(this.#settingsAt(link.rpc, peer), resolve, reject),
      ).catch((error: unknown) => {
        // The peer may not answer, and this node may stop while it waits.
        if (!(error instanceof DPaxosError)) throw error;
      });
      if (this.#closed || this.#member() !== member) break;
      if (!theirs) continue;
      this.#compared.add(peer);
      const differences = summarizeDifferences(
        settingDifferences(this.#settings, theirs, ["here", `at ${nameOf(peer)}`]),
      );
      if (differences.length > 0)
        this.#logger.warn(
          { peer: nameOf(peer), differences: differences.join("; ") },
          "a peer runs another cluster file",
        );
    }
    link.close();
  }

  *#settingsAt(rpc: RpcClient, peer: NodeId): Task<FileSettings | undefined> {
    const status = yield* askWithRetries(rpc, peer, { type: "status" }, 0);
    const file = status.type === "status" ? status.file : undefined;
    if (file?.digest === this.#digest) return this.#settings;
    // A node of version 1 has no such report, but its identity has its file's rules and times.
    const answer = yield* askWithRetries(
      rpc,
      peer,
      file ? { type: "status", withSettings: true } : { type: "init", genesis: null },
      0,
    );
    if (answer.type === "identity") return { zones: answer.zones, rules: answer.rules };
    return answer.type === "status" ? answer.file?.settings : undefined;
  }
}
