/**
 * Dials the NATS server at the URL in its first argument, with the CA in its second. It aborts the first dial after one
 * callback of the event loop, the second after two, and so on. Prints how many it aborted before dials got through.
 */
import { createHook } from "node:async_hooks";
import { setImmediate as nextTurn } from "node:timers/promises";
import { dialAny } from "#dist/nats/dial.js";

const [server, ca] = process.argv.slice(2);
let afterCallback = () => undefined;
createHook({ after: () => afterCallback() }).enable();

let [aborted, connected] = [0, 0];
for (let count = 1; connected < 20; count++) {
  const abort = new AbortController();
  let left = count;
  afterCallback = () => --left === 0 && abort.abort();
  const connection = await dialAny([server], { name: "test", timeoutMs: 30_000, ca }, abort.signal).catch((error) => {
    if (!abort.signal.aborted) throw error;
  });
  if (connection) connected++;
  else aborted++;
  await connection?.close();
  await nextTurn();
}
console.log(aborted);
