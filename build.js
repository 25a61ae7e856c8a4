/** `npm run build`: compiles `src/` into `dist/`, and removes from `dist/` whatever has no source any more. */
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL(".", import.meta.url));
const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");

function removeStale(folder) {
  for (const entry of readdirSync(join(root, "dist", folder), { withFileTypes: true })) {
    if (entry.name.endsWith(".tsbuildinfo")) continue;
    const path = join(folder, entry.name);
    const source = entry.isDirectory() ? path : path.replace(/\.(js|d\.ts)$/, ".ts");
    const isOutput = entry.isDirectory() || source !== path;
    if (!isOutput || !existsSync(join(root, "src", source))) rmSync(join(root, "dist", path), { recursive: true });
    else if (entry.isDirectory()) removeStale(path);
  }
}

for (const project of ["tsconfig.json", "tsconfig.console.json"]) {
  const { status } = spawnSync(process.execPath, [tsc, "--project", join(root, project)], { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}
removeStale("");
chmodSync(join(root, "dist/cli/main.js"), 0o755);
