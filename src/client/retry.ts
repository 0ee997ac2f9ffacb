// The one way to outlast a passing fault: `withRetries` for a call that is safe to repeat, `withOutcome` for a change
// that is, and `pollUntil` for a wait.
import { ApiError } from "./errors.ts";

const DEFAULT_RETRIES = 3;
const FIRST_RETRY_MS = 250;
/** A caller that is told to wait longer is better off with the error. */
const LONGEST_RETRY_MS = 10_000;
const FIRST_POLL_MS = 200;
const LONGEST_POLL_MS = 2000;

/** Whether the other end is down or busy, as during a restart. */
export function isOutage(error: unknown): error is ApiError {
  // An answer that the vault cannot scrub is a 502 too, and would be the same the next time.
  if (!(error instanceof ApiError) || error.reason === "uninspectable") return false;
  return error.code === "unreachable" || error.status === 429 || error.status >= 500;
}

/** Makes a call again after an outage. A timeout is not tried again, as the caller has waited as long as it wanted to. */
export async function withRetries<Answer>(
  call: () => Promise<Answer>,
  retries = DEFAULT_RETRIES,
  isPassing = isOutage,
): Promise<Answer> {
  let outage: ApiError | undefined;
  for (let retry = 0; ; retry++) {
    try {
      return await call();
    } catch (error) {
      // The try whose answer was lost has spent the ticket. The refusal would suggest that someone else had.
      if (outage && error instanceof ApiError && error.reason === "bad_ticket") throw outage;
      if (retry >= retries || !isPassing(error) || error.reason === "timeout") throw error;
      outage = error;
      const askedMs = (error.retryAfter ?? 0) * 1000;
      if (askedMs > LONGEST_RETRY_MS) throw error;
      // The pause varies by a quarter either way, so that clients do not all come back at once.
      const jitter = 0.75 + Math.random() / 2;
      await sleep(Math.max(askedMs, FIRST_RETRY_MS * 2 ** retry * jitter));
    }
  }
}

/** Like `withRetries`, for a change that is safe to repeat. If no try tells whether it was made, the error has `findOut`. */
export async function withOutcome<Answer>(change: () => Promise<Answer>, retries?: number): Promise<Answer> {
  try {
    return await withRetries(change, retries, mayHaveBeenMade);
  } catch (error) {
    if (mayHaveBeenMade(error)) error.findOut = () => withOutcome(change, retries);
    throw error;
  }
}

/** The vault's own 429 is a refusal, which a repeat would hide by finding the tap spent. A garbled answer tells nothing. */
function mayHaveBeenMade(error: unknown): error is ApiError {
  if (error instanceof ApiError && error.code === "bad_reply") return true;
  return isOutage(error) && error.code !== "rate_limited";
}

interface Wait {
  /** In seconds since 1970. An outage is waited out until then, and thrown afterwards. */
  expiresAt?: number;
  /** Ends the wait. A pause that it cuts short is followed by one last look, since some answers are given only once. */
  signal?: AbortSignal;
}

/** Calls `look` until it returns an answer. Returns undefined only if the signal aborts first. */
export async function pollUntil<Answer>(
  look: () => Promise<Answer | undefined>,
  { expiresAt = 0, signal }: Wait,
): Promise<Answer | undefined> {
  const msLeft = (): number => expiresAt * 1000 - Date.now();
  for (let count = 0; ; count++) {
    try {
      const answer = await look();
      if (answer !== undefined) return answer;
    } catch (error) {
      if (!isOutage(error) || msLeft() <= 0) throw error;
    }
    if (signal?.aborted) return undefined;
    const pauseMs = Math.min(FIRST_POLL_MS * 1.5 ** count, LONGEST_POLL_MS);
    await sleep(msLeft() > 0 ? Math.min(pauseMs, msLeft()) : pauseMs, signal);
  }
}

/** Ends early if the signal aborts. */
function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(wake, ms);
    function wake(): void {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    }
    signal?.addEventListener("abort", wake);
  });
}
