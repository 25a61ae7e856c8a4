/**
 * What the text of the paper says of its Figures 8 to 14 (Nawab, Agrawal and El Abbadi, SIGMOD 2018, section 5 and
 * appendix A). Nothing is read off its plots, so a range stands where the text gives no single figure.
 */
const byZone = (others, known) => (zone) => known[zone] ?? others;
const local = { ms: () => "11–13", kbPerSecond: () => "75.8–85.2" };

export const figure8 = {
  DPaxos: local,
  "Flexible Paxos": local,
  "Multi-Paxos": {
    ms: byZone("91–282", { california: 152, virginia: 91, mumbai: 282 }),
    kbPerSecond: byZone("3.5–10.9", { virginia: 10.9, mumbai: 3.5 }),
  },
};

const oneRound = byZone("11–267", { california: 11, mumbai: 267 });
export const figure9 = {
  "leader-zone": oneRound,
  delegate: () => "149–152",
  flexible: () => 262,
  majority: () => "149–152",
  handoff: oneRound,
};

export const figure10a = {
  "0%": () => 12,
  "50%": byZone("17–147", { california: 17, mumbai: 147 }),
  "100%": byZone("24–286", { california: 24, mumbai: 286 }),
  leaderless: () => 152,
};

export const figure10b = {
  "DPaxos, 50%": byZone("", { california: 12 }),
  "DPaxos, 100%": byZone("22–195", { california: 12, mumbai: 260 }),
  "leaderless, 50%": byZone("122–217", { california: 152, virginia: 122, mumbai: 217 }),
  "leaderless, 100%": figure8["Multi-Paxos"].ms,
};

/** Figures 11 to 13 give the throughput over that of the first case. */
export const figure11 = {
  DPaxos: { 100: 68 },
  "Flexible Paxos": { 100: 64 },
  "Multi-Paxos": { 100: 25 },
};
export const figure12 = { 100: { 50: 1.24, 95: 1.67 }, 1000: { 50: 1.75, 95: 4.13 } };
export const figure13 = { DPaxos: { 8: 1.86 }, "Flexible Paxos": { 8: 1.77 }, "Multi-Paxos": { 8: 1.71 } };

export const figure14 = { twoRounds: { 1: 22, 7: 270 }, combined: { 1: 11, 7: 259 } };
