import { dpaxos } from "../cli/command.js";

/** Gives a function that runs a command as an operator in the first zone. */
export function commandLine(testbed) {
  const { servers, zone, credentials, ca } = testbed.connectOptions(testbed.config.zones[0].name);
  const access = credentials ? ["--credentials", credentials, "--ca", ca] : [];
  return (words, timeoutMs = 120_000) =>
    dpaxos([...words, "--server", servers.join(), "--zone", zone, ...access], { timeoutMs });
}
