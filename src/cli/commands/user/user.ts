import { defineCommand } from "../../input/options.js";
import { grantCommand } from "./grant.js";
import { limitCommand } from "./limit.js";
import { listCommand } from "./list.js";
import { revokeCommand } from "./revoke.js";
import { rotateKeysCommand } from "./rotate-keys.js";
import { tokenCommand } from "./token.js";

export const userCommand = defineCommand({
  command: "user",
  describe: "Show and change what each user may do",
  builder: (parser) =>
    parser
      .command(listCommand)
      .command(grantCommand)
      .command(revokeCommand)
      .command(limitCommand)
      .command(tokenCommand)
      .command(rotateKeysCommand)
      .demandCommand(1, "user needs one of list, grant, revoke, limit, token, rotate-keys")
      .example('$0 user grant shop read,write "shop/*"', "From now on shop can use only those partitions"),
  handler: () => undefined,
});
