/**
 * The cluster's version says which commands, messages and stored formats its nodes may use (rule 24). It is stored with
 * the membership, and rises once every member runs a release that knows the next version.
 */
import { z } from "zod";

/** The highest version that this code can run. It is also the highest format of a data directory that it reads. */
export const latestClusterVersion = 2;

/** Version 1 had no such field, so a missing one means 1. */
export const clusterVersionSchema = z.int().min(1).optional();

export function clusterVersionOf({ clusterVersion = 1 }: { clusterVersion?: number | undefined }): number {
  return clusterVersion;
}
