/** Does one step of `terraform/local`. The argument names the step, and the variable `STEP` holds its input as JSON. */
import { z } from "zod";
import { InvalidArgumentError } from "../../base/errors.js";
import { DetachedProcess } from "./detached-process.js";
import { failStep } from "./fail-step.js";
import { planSchema } from "./plan.js";
import { startLinks, startNode, startServer } from "./start-steps.js";

const targetSchema = z.object({ dir: z.string().min(1), name: z.string().default("") });

async function run(step: string | undefined, input: unknown): Promise<void> {
  const { dir, name } = targetSchema.parse(input);
  switch (step) {
    case "create":
      (await import("./file-steps.js")).create(dir);
      return;
    case "prepare":
      return (await import("./file-steps.js")).prepare(planSchema.parse(input));
    case "start-links":
      return startLinks(dir, name);
    case "start-server":
      return startServer(dir, name);
    case "start-node":
      return startNode(dir, name);
    case "init":
      return (await import("./init-step.js")).init(dir);
    case "stop":
      return new DetachedProcess(dir, name).stop();
    case "remove":
      return (await import("./file-steps.js")).remove(dir);
    default:
      throw new InvalidArgumentError(`there is no step "${step ?? ""}"; terraform/local runs this program`);
  }
}

try {
  await run(process.argv[2], JSON.parse(process.env.STEP ?? "{}"));
} catch (error) {
  failStep(error);
}
