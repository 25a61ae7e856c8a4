import { itHasEverydayCalls } from "./everyday-calls.js";
import { describeOnBoth } from "./sdk.js";

describeOnBoth("the everyday calls", (sdk) => {
  itHasEverydayCalls(() => ({ client: sdk.california, name: sdk.name }));
});
