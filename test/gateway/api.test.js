import { limits } from "./parts/limits.js";
import { cluster } from "./parts/cluster.js";
import { collections } from "./parts/collections.js";
import { counting } from "./parts/metrics.js";
import { curl } from "./parts/curl.js";
import { errors } from "./parts/errors.js";
import { everyday } from "./parts/everyday.js";
import { faults } from "./parts/faults.js";
import { guards } from "./parts/access.js";
import { idempotency } from "./parts/idempotency.js";
import { keys } from "./parts/keys.js";
import { listsAndTransactions } from "./parts/lists-and-transactions.js";
import { openApi } from "./parts/openapi.js";
import { partitionCalls } from "./parts/partition-calls.js";
import { queues } from "./parts/queues.js";
import { refusals } from "./parts/refusals.js";
import { watches } from "./parts/watches.js";
import { useApi } from "./fixture.js";

describe("the HTTP API", () => {
  const api = useApi();
  // The description is checked against what has run before it, and the faults leave the cluster broken.
  const parts = [
    curl,
    keys,
    listsAndTransactions,
    watches,
    idempotency,
    everyday,
    collections,
    queues,
    partitionCalls,
    cluster,
    refusals,
    errors,
    counting,
    guards,
    limits,
    openApi,
    faults,
  ];
  for (const part of parts) part(api);
});
