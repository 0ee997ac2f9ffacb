import type { VNode } from "preact";
import { useCell } from "../state/cell.ts";
import { endingSoon, signInAgain } from "../state/session.ts";
import { Button } from "./controls.tsx";

export function SessionWarning(): VNode | null {
  const why = useCell(endingSoon);
  if (!why) return null;
  return (
    <div class="notice warn session-warning" role="alert">
      {why === "idle" ? (
        "You will be signed out in a minute. Click anywhere, or press a key, to stay."
      ) : (
        <>
          Your session ends in a few minutes. <Button onClick={signInAgain}>Sign in again now</Button>
        </>
      )}
    </div>
  );
}
