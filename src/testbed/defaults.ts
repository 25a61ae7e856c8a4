export const defaultDir = ".dpaxos";
export const defaultPort = 4222;
