import { Session } from "node:inspector/promises";

/** Node's `fetch` gives up a body, or a signal, whose owner was collected. This makes such a loss certain, not rare. */
export async function collectGarbage() {
  const session = new Session();
  session.connect();
  await session.post("HeapProfiler.collectGarbage");
  // Finalizers run on a later turn, and the session must not be closed from within its own reply.
  await new Promise((resolve) => setTimeout(resolve));
  session.disconnect();
}
