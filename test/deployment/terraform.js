import { cpSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { attempt, checkout, run, writeFile } from "./programs.js";

/** Terraform on the configuration in `module`, with its working files and its state in `scratch`. */
export function terraformIn(module, scratch, prefix = []) {
  const settings = writeFile(join(scratch, "empty.tfrc"), "");
  const env = { TF_DATA_DIR: join(scratch, "data"), CHECKPOINT_DISABLE: "1", TF_CLI_CONFIG_FILE: settings };
  const command = (verb, words) => [...prefix, "terraform", `-chdir=${module}`, verb, "-no-color", ...words];
  const state = `-state=${join(scratch, "terraform.tfstate")}`;
  return {
    run: (verb, ...words) => run(command(verb, words), { env }),
    attempt: (verb, ...words) => attempt(command(verb, words), { env }),

    /** `apply` or `destroy`. In `text`, the lines that Terraform has wrapped are whole again. */
    async change(verb, variables, ...words) {
      const file = writeFile(join(scratch, "variables.tfvars.json"), JSON.stringify(variables));
      const flags = ["-auto-approve", "-input=false", state, `-var-file=${file}`, ...words];
      const result = await attempt(command(verb, flags), { env });
      return { ...result, text: result.output.replace(/\s+/g, " ") };
    },

    async outputs() {
      const all = JSON.parse(await run(command("output", ["-json", state]), { env }));
      return Object.fromEntries(Object.entries(all).map(([name, { value }]) => [name, value]));
    },
  };
}

/** Copies `terraform/` into `dir`, beside links to what it refers to, and gives the copy's path. */
export function copyTerraform(dir) {
  // A state, variables or secrets of the user's own may lie there.
  const filter = (path) => !/^(\..*|secrets|.*\.(tfstate|tfvars).*)$/.test(basename(path));
  cpSync(join(checkout, "terraform"), join(dir, "terraform"), { recursive: true, filter });
  for (const name of ["dist", "zones", "package.json"]) symlinkSync(join(checkout, name), join(dir, name));
  return join(dir, "terraform");
}
