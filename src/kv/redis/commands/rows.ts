/** Short ways to write a row of the command table. */
import { oneKey, type RedisCommand } from "../command.js";

type Details = Partial<Pick<RedisCommand, "keys" | "findKeys" | "usesOtherKeys">>;
type RowMaker = (name: string, arity: number, run: RedisCommand["run"], details?: Details) => RedisCommand;

function withFlags(...flags: RedisCommand["flags"]): RowMaker {
  return (name, arity, run, details) => ({ name, arity, flags, keys: oneKey, run, ...details });
}

export const reading = withFlags("readonly");
export const writing = withFlags("write");
export const blocking = withFlags("write", "blocking");
