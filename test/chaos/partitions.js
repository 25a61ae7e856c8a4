/** The partitions of a run, with the policies that `config` can meet. */
export function partitionsFor(config) {
  const all = [
    { name: "follow", policy: { election: "leader-zone", placement: "follow" } },
    { name: "quorum-reads", policy: { election: "leader-zone", placement: "manual", reads: "quorum" } },
    { name: "delegate", policy: { election: "delegate", placement: "follow" } },
    { name: "flexible", policy: { election: "flexible", placement: "manual" } },
    { name: "majority", policy: { election: "majority", placement: "manual" } },
    { name: "zone-failure", policy: { zoneFailures: 1 } },
    // The first write after a destroy creates it anew, with the default policy; so only this one is destroyed.
    { name: "recreated", policy: {}, mayBeDestroyed: true },
  ];
  return all.filter(({ policy }) => config.zones.length > 2 * (policy.zoneFailures ?? 0));
}
