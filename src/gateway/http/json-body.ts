import { z } from "zod";
import { InvalidArgumentError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { HttpExchange } from "./exchange.js";

const bodyBytesMax = 16 * 1024;

/** Reads a small body of JSON. An empty one counts as `{}`. The error for a wrong one shows `example`. */
export async function readJsonBody<Body>(
  exchange: HttpExchange,
  schema: z.ZodType<Body>,
  example: string,
): Promise<Body> {
  // The decoder drops a byte-order mark.
  const text = new TextDecoder().decode(await exchange.body("the body", bodyBytesMax));
  let cause = "";
  try {
    const result = schema.safeParse(text.trim() === "" ? {} : JSON.parse(text));
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    if (issue?.code === "unrecognized_keys") cause = `; it can have no ${quote(issue.keys[0] ?? "")}`;
    else if (issue?.path.length) cause = `; ${z.core.toDotPath(issue.path)}: ${issue.message}`;
  } catch {
    // It is not JSON, which the example makes clear.
  }
  throw new InvalidArgumentError(`the body must be JSON such as ${example}, not ${quote(text)}${cause}`);
}
