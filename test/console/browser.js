import { chromium } from "playwright-core";
import { findProgram, needs } from "../support/needs.js";

const executablePath = process.env.DPAXOS_CHROMIUM ?? findProgram("chromium", "chromium-browser", "google-chrome");

export const withChromium = needs("chromium on the PATH, or DPAXOS_CHROMIUM", executablePath !== undefined);

/** Starts the Chromium that `DPAXOS_CHROMIUM` names, or else the one on the PATH. */
export function launchChromium() {
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"];
  return chromium.launch({ executablePath, args });
}
