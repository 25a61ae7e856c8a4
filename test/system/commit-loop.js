/** Makes commits of every size, as fast as they end, and writes a dot after each. It is run under strace. */
import { writeSync } from "node:fs";
import { openDataDirectory } from "#dist/storage/data-directory.js";

const { disk, close } = await openDataDirectory(process.argv[2]);
for (let commit = 0; commit < 200; commit++) {
  const rows = Array.from({ length: commit % 5 === 0 ? 50 : 1 }, (_, row) => [
    `${commit} ${row}`,
    new Uint8Array(6000),
  ]);
  await new Promise((resolve, reject) => disk.commit(new Map(rows), (error) => (error ? reject(error) : resolve())));
  writeSync(1, ".");
}
await close();
