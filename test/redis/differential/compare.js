/** Runs episodes on dpaxos and on a real Redis, and compares every reply. */
import { isDeepStrictEqual as isSame } from "node:util";
import { drawEpisode } from "./episode.js";
import { expectationOf, isError } from "./expectations.js";

const episodeLength = 1000;
/** Steps are sent in pipelines of this many. */
const pipelineSteps = 200;

const commandsOf = ({ argv, block }) => (block ? [["multi"], ...block, ["exec"]] : [argv]);

/** Asks Redis the same, or what `expectationOf` puts in its place. `check` yields each command with its verdict. */
function mirror({ argv, block }, ours) {
  const results = block ? ours.at(-1) : ["*", ...ours];
  if (!Array.isArray(results)) {
    const commands = commandsOf({ block });
    return { commands, check: (theirs) => [{ argv: commands.flat(), ours, theirs, agrees: isSame(ours, theirs) }] };
  }
  const argvs = block ?? [argv];
  const expectations = argvs.map((command, at) => expectationOf(command, results[at + 1]));
  const commands = expectations.flatMap((expectation) => expectation.commands);
  function check(replies, episodeMs) {
    const ran = block ? replies.at(-1) : ["*", ...replies];
    const isQueued = !block || isSame(ours.slice(0, -1), ["+OK", ...block.map(() => "+QUEUED")]);
    if (!Array.isArray(ran) || !isQueued || results.length !== argvs.length + 1)
      return [{ argv: commandsOf({ block }).flat(), ours, theirs: replies, agrees: false }];
    const unread = ran.slice(1);
    return expectations.map((expectation, at) => {
      const [reply, theirs] = [results[at + 1], unread.splice(0, expectation.commands.length)];
      return { argv: argvs[at], ours: reply, theirs, agrees: expectation.agrees(reply, theirs, episodeMs), ran: true };
    });
  }
  return { commands: block ? commandsOf({ block: commands }) : commands, check };
}

/** Sends several lists of commands as one pipeline, and returns the replies of each. */
async function sendAll(client, lists) {
  const replies = await client.send(lists.flat());
  let end = 0;
  return lists.map(({ length }) => replies.slice(end, (end += length)));
}

function shortened(value) {
  const text = JSON.stringify(value, (_, item) =>
    typeof item === "string" && item.length > 160 ? `${item.slice(0, 8)}...${item.slice(-8)} (${item.length})` : item,
  );
  return text.length > 1500 ? `${text.slice(0, 1500)}...` : text;
}

/** Returns a description of the first reply that differs. Later ones would only follow from it. */
async function runEpisode(target, redis, seed, tally) {
  const { steps, protocol } = drawEpisode(seed, episodeLength, target.isServer);
  const startMs = Date.now();
  await Promise.all([target.reset(protocol), redis.send([["flushall"], ["hello", protocol]])]);
  for (let start = 0; start < steps.length; start += pipelineSteps) {
    const part = steps.slice(start, start + pipelineSteps);
    const ours = await sendAll(target, part.map(commandsOf));
    const mirrors = part.map((step, at) => mirror(step, ours[at]));
    const theirs = await sendAll(
      redis,
      mirrors.map(({ commands }) => commands),
    );
    for (const [at, { check }] of mirrors.entries())
      for (const verdict of check(theirs[at], Date.now() - startMs)) {
        const lines = ["argv", "ours", "theirs"].map((field) => () => `  ${field}: ${shortened(verdict[field])}`);
        if (!verdict.agrees)
          return [`seed ${seed}, step ${start + at}, RESP${protocol}`, ...lines.map((line) => line())].join("\n");
        if (!verdict.ran) continue;
        tally.commands++;
        if (isError(verdict.ours)) tally.errors++;
        else tally.succeeded.add(verdict.argv[0].toLowerCase());
      }
  }
  return undefined;
}

/**
 * Runs the seeds from `from` until `commands` have been compared, or `mismatchesMax` episodes have failed. `succeeded`
 * names the commands that have given a reply other than an error.
 */
export async function compareWithRedis(target, redis, { from, commands, mismatchesMax = 5, onEpisode }) {
  const tally = { commands: 0, errors: 0, succeeded: new Set(), mismatches: [] };
  for (let seed = from; tally.commands < commands && tally.mismatches.length < mismatchesMax; seed++) {
    const mismatch = await runEpisode(target, redis, seed, tally);
    if (mismatch) tally.mismatches.push(mismatch);
    onEpisode?.(tally);
  }
  return tally;
}
