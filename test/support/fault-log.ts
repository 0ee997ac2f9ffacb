import { vi } from "vitest";

/**
 * Collects the faults that vaults log, instead of printing them, until `stop`. Miniflare passes the Worker's log to
 * the same `console.error`, but a moment later, so poll for a fault that is expected.
 */
export function captureFaultLog() {
  const faults = [];
  const print = console.error;
  const spy = vi.spyOn(console, "error").mockImplementation((...parts) => {
    const text = String(parts[0]);
    if (!text.startsWith('{"trace_id"')) return print(...parts);
    for (const line of text.trim().split("\n")) faults.push(JSON.parse(line));
  });
  return { faults, stop: () => spy.mockRestore() };
}
