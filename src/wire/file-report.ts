import { z } from "zod";
import { fileSettingsSchema } from "../cluster/file/differences.js";

/** What a node says of its cluster file along with its status. */
export const fileReportSchema = z.object({
  /** Of the settings that it runs with. They can be large, so they come only on request. */
  digest: z.string(),
  settings: fileSettingsSchema.optional(),
  /** Why the file on its disk can no longer be read, how that differs from what it runs with, and how from the members. */
  unreadable: z.array(z.string()),
  edited: z.array(z.string()),
  members: z.array(z.string()),
});
export type FileReport = z.infer<typeof fileReportSchema>;
