/** An error whose message is meant for the page. */
export class ShownError extends Error {}

/** A refusal by the node. */
export class ApiError extends ShownError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Says what went wrong, as a sentence. The browser's own messages, such as "Failed to fetch", are never shown. */
export function errorSentence(error: unknown): string {
  if (error instanceof ShownError)
    return `${error.message.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase())}.`;
  if (error instanceof SyntaxError) return "The answer is not that of a dpaxos node. A proxy may have sent it.";
  return "The node that serves this page does not answer.";
}
