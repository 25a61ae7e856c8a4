/** The compact forms of clients' messages as plain values, as the first release builds them before it encodes them. */

function compactOperation(operation) {
  if (operation.op === "get") return operation.key;
  return operation.op === "put" && operation.ttlMs === undefined ? [0, operation.key, operation.value] : operation;
}

function compactRequest(request) {
  if (request.type !== "read" && request.type !== "write") return request;
  const { partition, checks, follow } = request;
  const ops = request.ops.map(compactOperation);
  const compact =
    request.type === "read"
      ? [1, partition, request.atLeast, checks, ops]
      : [0, partition, request.sequence, request.stamp, request.released, checks, ops];
  return follow === undefined ? compact : [...compact, follow];
}

export function compactRequests(cluster, zone, requests, answersProbes = false) {
  const compact = [0, cluster, zone, requests.map(([number, request]) => [number, compactRequest(request)])];
  return answersProbes ? [...compact, true] : compact;
}

function compactResult(result) {
  if (result.op === "put") return 0;
  return result.op === "get" && result.entry ? [0, result.entry.value, result.entry.revision] : result;
}

function compactAnswer(answer) {
  return answer.type === "txn" ? [0, answer.ok, answer.revision, answer.results.map(compactResult)] : answer;
}

export function compactAnswers(cluster, version, timeMs, answers) {
  return [0, cluster, version, timeMs, answers.map(([number, answer]) => [number, compactAnswer(answer)])];
}
