/** The error with which `promise` rejects. */
export function rejection(promise) {
  return promise.then(
    () => Promise.reject(new Error("expected a rejection")),
    (error) => error,
  );
}
