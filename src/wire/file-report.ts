import { z } from "zod";
import { fileSettingsSchema } from "../cluster/file/differences.js";

/** What a node reports about its cluster file, along with its status. */
export const fileReportSchema = z.object({
  /** A digest of the settings that the node runs with. The settings can be large, so they are sent only on request. */
  digest: z.string(),
  settings: fileSettingsSchema.optional(),
  /** Why the file on the node's disk can no longer be read. */
  unreadable: z.array(z.string()),
  /** How that file differs from the settings that the node runs with. */
  edited: z.array(z.string()),
  /** How the file's nodes differ from the cluster's members. */
  members: z.array(z.string()),
});
export type FileReport = z.infer<typeof fileReportSchema>;
