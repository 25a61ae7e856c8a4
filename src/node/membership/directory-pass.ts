import type { ByteString } from "../../base/byte-string.js";
import { DPaxosError, UnavailableError } from "../../base/errors.js";
import { attempt, type Task } from "../../base/task.js";
import { visitsPartitions } from "../../cluster/membership.js";
import type { DirectoryProgress } from "../../cluster/membership-progress.js";
import { homeOf, withZoneDirectory, type ZoneDirectory } from "../../cluster/zone-directories.js";
import { raiseBar } from "../../directory/bar.js";
import { listingPrefix } from "../../directory/listing.js";
import { swapMembership } from "../../directory/records.js";
import { isSameIntent } from "../../paxos/quorums.js";
import { mergeViews, type View } from "../../paxos/view.js";
import { conform, type ConformPorts } from "./conform.js";
import { outageOf, renewUnused, type RenewalPorts } from "./unused-directories.js";

type DirectoryPassOptions = ConformPorts & RenewalPorts;

/** Checks one page of a directory's listings, and returns the key at which the next begins. */
type CheckPage = (directory: ByteString, cursor: ByteString) => Task<ByteString | null>;

/**
 * The rebalancer's way through the zones' directories, for one change of the members (rule 19). Each directory first adapts to
 * the change itself, then gets its bar, and only then has its listings checked. One that fails holds up no other.
 */
export class DirectoryPass {
  readonly #options: DirectoryPassOptions;
  readonly #epoch: number;
  /** The ids of the directories that have failed in this pass. */
  readonly #failed = new Set<number>();

  constructor(options: DirectoryPassOptions, epoch: number) {
    this.#options = options;
    this.#epoch = epoch;
  }

  /** The directories that the change has yet to get through. */
  unfinished(progress: DirectoryProgress[]): ZoneDirectory[] {
    // The progress may have a replacement that this node's membership does not show yet.
    const isFinished = ({ number, info }: ZoneDirectory): boolean =>
      progress.some((each) => each.number === number && each.id >= info.birth.id && each.cursor === null);
    return this.#options.cluster.membership.directories?.filter((each) => !isFinished(each)) ?? [];
  }

  /** The directory to go on with, if any is left that has not failed. */
  next(progress: DirectoryProgress[]): ZoneDirectory | undefined {
    return this.unfinished(progress).find(({ info }) => !this.#failed.has(info.birth.id));
  }

  /** Takes one step in the directory, and returns the progress after it. */
  *step(directory: ZoneDirectory, progress: DirectoryProgress[], checkPage: CheckPage): Task<DirectoryProgress[]> {
    const { number, info } = directory;
    const { id } = info.birth;
    const before = progress.find((each) => each.number === number && each.id === id) ?? { number, id };
    const home = homeOf(info.view, this.#options.cluster.topology);
    const result = yield* attempt(this.#advance(directory, before, checkPage));
    const hasFailed = result instanceof DPaxosError;
    if (hasFailed) this.#failed.add(id);
    const after = hasFailed
      ? { ...before, cause: `its part in zone "${home}": ${result.message}`.slice(0, 1000) }
      : result;
    return [...progress.filter((each) => each.number !== number), after];
  }

  *#advance(
    directory: ZoneDirectory,
    { number, id, cursor }: DirectoryProgress,
    checkPage: CheckPage,
  ): Task<DirectoryProgress> {
    if (cursor) return { number, id, cursor: yield* checkPage(directory.info.birth.name, cursor) };
    const entry = directory.isUsed ? directory : yield* renewUnused(this.#options, directory, this.#epoch);
    // A directory that has just been planned under this change needs no visit.
    return { number, id: entry.info.birth.id, cursor: entry.isUsed ? yield* this.#begin(entry) : null };
  }

  /** Returns the first key of the listings to check, or null if there are none. */
  *#begin(directory: ZoneDirectory): Task<ByteString | null> {
    const { cluster, rpc, tuning } = this.#options;
    const { birth, view } = directory.info;
    const isCalledOff = !visitsPartitions(cluster.membership);
    if (isCalledOff && outageOf(view, cluster.isUp)) return null;
    // The view may be out of date, so the directory is asked even if it seems to be down.
    const current = yield* attempt(conform(this.#options, birth.name, this.#epoch));
    if (!current) throw new UnavailableError("it has been rebuilt meanwhile");
    if (current instanceof DPaxosError)
      throw new UnavailableError(outageOf(view, cluster.isUp)?.message ?? current.message);
    yield* this.#announce(directory, current.view);
    if (isCalledOff) return null;
    yield* raiseBar(rpc, birth.name, cluster.membership, tuning.giveUpMs);
    return listingPrefix;
  }

  /** Writes the directory's new place into the membership, from which the other nodes learn of it. */
  *#announce({ number, info: { birth } }: ZoneDirectory, news: View): Task<void> {
    const { cluster, rpc, tuning } = this.#options;
    const { membership } = cluster;
    const entry = membership.directories?.[number];
    if (entry?.info.birth.id !== birth.id) throw new UnavailableError("it has been rebuilt meanwhile");
    const old = entry.info.view;
    const view = mergeViews(old, news);
    const isSame = view.electorate === old.electorate && view.rules === old.rules;
    if (isSame && isSameIntent(view.office.intent, old.office.intent)) return;
    const next = withZoneDirectory(membership, { ...entry, info: { birth, view } });
    if (!(yield* swapMembership(rpc, next, tuning.giveUpMs)))
      throw new UnavailableError("the members have changed meanwhile");
  }
}
