/**
 * The defaults of `dpaxos dev`. They have a file of their own, so that commands can read them without loading a
 * testbed.
 */

export const defaultDir = ".dpaxos";
export const defaultPort = 4222;
