/** Stands in for a node's turn: it starts the store's commits once the running event has ended. */
export function commitSchedulerOn(clock) {
  let isScheduled = false;
  return {
    requestCommit(store) {
      if (isScheduled) return;
      isScheduled = true;
      clock.soon(() => {
        isScheduled = false;
        store.commit();
      });
    },
    handleSynced(commit, waiting) {
      for (const action of waiting) action();
    },
  };
}
