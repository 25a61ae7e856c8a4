import { itHasEverydayCalls } from "../sdk/everyday-calls.js";
import { useWeb } from "./fixture.js";

describe("the everyday calls of dpaxos/web", () => {
  const web = useWeb();
  itHasEverydayCalls(async () => ({ client: await web.connect(), name: web.name }));
});
