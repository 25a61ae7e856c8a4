import { readFileSync } from "node:fs";
import { join } from "node:path";
import { checkout } from "./programs.js";

/**
 * The one code block of docs/deployment.md that holds `text`. Its hosts 10.A.B.C become 127.A.B.C, and its files keep
 * their owner.
 */
export function blockWith(text) {
  const page = readFileSync(join(checkout, "docs/deployment.md"), "utf8");
  const blocks = [...page.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, block]) => block);
  const found = blocks.filter((block) => block.includes(text));
  if (found.length !== 1) throw new Error(`docs/deployment.md has ${found.length} blocks with "${text}", not one`);
  const block = found[0].replace(/\b10(?=(\.\d+){3}\b)/g, "127").replace(/ -o \w+/g, "");
  const foreign = /(?:\/\/|--http )(?!127\.)\S+/.exec(block);
  if (foreign) throw new Error(`docs/deployment.md names ${foreign[0]}, which has no place on loopback; use 10.A.B.C`);
  return block;
}
