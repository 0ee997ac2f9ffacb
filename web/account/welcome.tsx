import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useCell } from "../state/cell.ts";
import { Form, TextInput } from "../ui/controls.tsx";
import { Frame } from "../views/onboarding/frame.tsx";
import { signIn, signOutReason } from "./state.ts";

export function Welcome(): VNode {
  const [token, setToken] = useState("");
  const reason = useCell(signOutReason);
  return (
    <Frame title="Your account" intro="See your vaults and their usage, and create, close or reopen one.">
      {reason && <p class="notice warn">{reason}</p>}
      <Form submit="Open account" onSubmit={() => signIn(token.trim())}>
        <TextInput
          label="Account token"
          hint={`It comes from whoever runs ${location.host}. This page forgets it when you leave or reload.`}
          type="password"
          required
          value={token}
          onChange={setToken}
        />
      </Form>
      <p class="muted">
        Looking for your secrets? Go to your vault's own address, such as acme.{location.host}, and sign in with your
        hardware key.
      </p>
    </Frame>
  );
}
