import type { VNode } from "preact";
import { useCell } from "../../state/cell.ts";
import { keptDraft } from "../../state/kept-draft.ts";
import { onboardingLink } from "../../state/router.ts";
import { signIn, signOutReason, usesToken } from "../../state/session.ts";
import { Button, Form } from "../../ui/controls.tsx";
import { Frame } from "./frame.tsx";

export function SignIn(): VNode {
  const why = useCell(signOutReason);
  return (
    <Frame title="Sign in" intro={`Your hardware key opens the vault at ${location.host}. There is no password.`}>
      {why && <p class="notice">{keptDraft.value ? `${why} Sign in again to get your unsaved changes back.` : why}</p>}
      <Form submit="Sign in with your key" onSubmit={signIn} />
      <Button onClick={() => usesToken.set(true)}>Read with a token</Button>
      <Button tone="quiet" onClick={() => onboardingLink.set({ kind: "recover" })}>
        Lost your keys? Use the recovery code
      </Button>
    </Frame>
  );
}
