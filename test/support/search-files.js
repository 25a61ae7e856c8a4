import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";

/** The files under `dir` that hold `text`. A file may vanish during the search, as when a compaction replaces it. */
export function filesHolding(dir, text) {
  const holds = (path) => {
    try {
      return readFileSync(path).includes(text);
    } catch (error) {
      if (error.code === "ENOENT") return false;
      throw error;
    }
  };
  return readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter(holds)
    .map((path) => relative(dir, path));
}
