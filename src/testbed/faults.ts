/** The faults that `dpaxos fault` can inject, and how they reach a running testbed through its control socket. */
import { z } from "zod";
import { InvalidArgumentError } from "../base/errors.js";
import { openControlSocket, sendControlRequest, type ControlSocket } from "../embedded/control-socket.js";

const faultSchema = z.discriminatedUnion("action", [
  z.object({ action: z.enum(["kill", "start", "pause", "resume", "wipe", "isolate"]), target: z.string() }),
  z.object({ action: z.literal("cut"), from: z.string(), to: z.string(), oneWay: z.boolean() }),
  z.object({ action: z.literal("throttle"), from: z.string(), to: z.string(), mbit: z.number() }),
  z.object({ action: z.literal("heal") }),
]);
export type Fault = z.infer<typeof faultSchema>;

/** Locks `dir` for this process, and passes each fault that arrives to `apply`. */
export function serveFaults(dir: string, apply: (fault: Fault) => Promise<void>): Promise<ControlSocket> {
  return openControlSocket(dir, (line) => apply(parseFault(line)));
}

/** Asks the testbed that runs in `dir` to apply `fault`, and resolves once it has. */
export function sendFault(dir: string, fault: Fault): Promise<void> {
  return sendControlRequest(dir, fault);
}

function parseFault(line = ""): Fault {
  try {
    return faultSchema.parse(JSON.parse(line));
  } catch {
    throw new InvalidArgumentError("the running dpaxos dev does not know this fault; restart it with this version");
  }
}
