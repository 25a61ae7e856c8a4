/** The console's files. All of them are TypeScript, so they need no bundler, and ship like the rest. */
import { readdir, readFile } from "node:fs/promises";
import { icon, page } from "./page.js";
import { frameStyle } from "./style/frame.js";
import { mapStyle } from "./style/map.js";
import { panelStyle } from "./style/panels.js";

interface File {
  headers: Record<string, string>;
  body: string;
}

/** The last directive makes the browser refuse to parse any string as markup, so users' text can only stay text. */
const contentSecurityPolicy = [
  "default-src 'none'",
  ...["script-src", "style-src", "img-src", "connect-src"].map((kind) => `${kind} 'self'`),
  ...["base-uri", "form-action", "frame-ancestors"].map((kind) => `${kind} 'none'`),
  "require-trusted-types-for 'script'",
].join("; ");

const scripts = new URL("browser/", import.meta.url);
let files: Map<string, File> | undefined;

function fileOf(type: string, body: string, headers: File["headers"] = {}): File {
  return { headers: { "content-type": `${type}; charset=utf-8`, ...headers }, body };
}

async function load(): Promise<Map<string, File>> {
  const all = new Map([
    [
      "/",
      fileOf("text/html", page, {
        "content-security-policy": contentSecurityPolicy,
        "cross-origin-opener-policy": "same-origin",
      }),
    ],
    ["/console/style.css", fileOf("text/css", frameStyle + panelStyle + mapStyle)],
    ["/console/icon.svg", fileOf("image/svg+xml", icon)],
  ]);
  for (const name of await readdir(scripts)) {
    if (!name.endsWith(".js")) continue;
    all.set(`/console/${name}`, fileOf("text/javascript", await readFile(new URL(name, scripts), "utf8")));
  }
  return all;
}

/** The file at a request's path. The path is only looked up in a table, and never reaches the file system. */
export async function consoleFile(path: string): Promise<File | undefined> {
  if (path !== "/" && !path.startsWith("/console/")) return undefined;
  files ??= await load();
  return files.get(path);
}
