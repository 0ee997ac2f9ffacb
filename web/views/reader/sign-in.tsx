import type { VNode } from "preact";
import { useEffect, useId, useRef } from "preact/hooks";
import { useCell } from "../../state/cell.ts";
import { signOutReason, usesToken } from "../../state/session.ts";
import { Button, Form } from "../../ui/controls.tsx";
import { Frame } from "../onboarding/frame.tsx";
import { signInWithToken } from "./session.ts";

/** Asks the common password managers to leave an input alone. */
const NOT_FOR_PASSWORD_MANAGERS = { "data-1p-ignore": "", "data-bwignore": "", "data-lpignore": "true" };

export function TokenSignIn({ vaultName }: { vaultName: string }): VNode {
  const why = useCell(signOutReason);
  const id = useId();
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);

  async function submit(): Promise<void> {
    if (!input.current) return;
    const token = input.current.value.trim();
    input.current.value = "";
    signOutReason.set(undefined);
    await signInWithToken(token);
  }

  return (
    <Frame title={`Sign in to ${vaultName}`} intro="With a token you can search, show and copy, but change nothing.">
      {why && (
        <p class="notice" role="alert">
          {why}
        </p>
      )}
      <Form submit="Sign in" onSubmit={submit}>
        <div class="labelled">
          <label for={id}>Token</label>
          {/* A browser offers to save what is typed in a password input, so this is a text input that a style masks. */}
          <input
            {...NOT_FOR_PASSWORD_MANAGERS}
            ref={input}
            id={id}
            type="text"
            class="masked"
            required
            autocomplete="off"
            autocapitalize="off"
            spellcheck={false}
            aria-describedby={`${id}-hint`}
          />
          <small id={`${id}-hint`}>It is not saved. Reloading or closing this tab signs you out.</small>
        </div>
      </Form>
      <Button tone="quiet" onClick={() => usesToken.set(false)}>
        Use a hardware key instead
      </Button>
    </Frame>
  );
}
