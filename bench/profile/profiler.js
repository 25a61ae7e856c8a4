import { Session } from "node:inspector/promises";

/** Starts V8's sampling profiler on this thread. Gives the function that stops it and resolves with the profile. */
export async function startProfiler() {
  const session = new Session();
  session.connect();
  await session.post("Profiler.enable");
  await session.post("Profiler.start");
  return async () => {
    const { profile } = await session.post("Profiler.stop");
    session.disconnect();
    return profile;
  };
}
