/** A safety check has failed. */
export class Violation extends Error {
  name = "Violation";
}

/** Something that must happen has not happened in time. */
export class Stall extends Error {
  name = "Stall";
}

/** A node has taken a step that the specification does not allow (`steps/`). */
export class ForbiddenStep extends Violation {
  isForbiddenStep = true;
}
