import { readFileSync } from "node:fs";
import { z } from "zod";

/**
 * Reads the version of the installed package. A long-running process calls this once, as an upgrade replaces the file.
 */
export function readPackageVersion(): string {
  const manifest: unknown = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  return z.object({ version: z.string() }).parse(manifest).version;
}
