// The root of the console. It chooses between setup, an invite, recovery, sign-in and the signed-in views.
import type { VNode } from "preact";
import { Shell } from "./shell.tsx";
import { useCell } from "./state/cell.ts";
import { onboardingLink } from "./state/router.ts";
import { publicApi, session, usesToken, vaultName } from "./state/session.ts";
import { Dialogs } from "./ui/dialog.tsx";
import { Loaded, lazy, useLoad } from "./ui/load.tsx";
import { Toasts } from "./ui/toast.tsx";
import { Frame } from "./views/onboarding/frame.tsx";
import { Join } from "./views/onboarding/join.tsx";
import { Recover } from "./views/onboarding/recover.tsx";
import { Setup } from "./views/onboarding/setup.tsx";
import { SignIn } from "./views/onboarding/sign-in.tsx";

const Reader = lazy(async () => (await import("./views/reader/shell.tsx")).Reader);

/** A vault that is not set up always shows the setup screen, and a vault that is set up never does. */
async function loadStatus() {
  const status = await publicApi.status();
  if (status.name) vaultName.set(status.name);
  const isOnSetup = onboardingLink.value?.kind === "setup";
  if (status.setup_required && !isOnSetup) onboardingLink.set({ kind: "setup", code: "" });
  if (!status.setup_required && isOnSetup) onboardingLink.set(undefined);
  return status;
}

export function App(): VNode {
  const status = useLoad(loadStatus, "once");
  return (
    <>
      {status.value?.sandbox && (
        <aside class="sandbox" aria-label="Sandbox">
          <strong>SANDBOX</strong> Agents may write test credentials here without a tap. Keep real secrets out.
        </aside>
      )}
      {status.value ? (
        <Screen />
      ) : (
        <Frame title="Covault">
          <Loaded from={status}>{() => null}</Loaded>
        </Frame>
      )}
      <Dialogs />
      <Toasts />
    </>
  );
}

function Screen(): VNode {
  const link = useCell(onboardingLink);
  const signedIn = useCell(session);
  const withToken = useCell(usesToken);
  if (link?.kind === "setup") return <Setup key={link.code} code={link.code} />;
  if (link?.kind === "invite") return <Join key={link.code} code={link.code} secret={link.secret} />;
  if (link?.kind === "recover") return <Recover />;
  if (withToken) return <Reader />;
  return signedIn ? <Shell key={signedIn.me.id} me={signedIn.me} /> : <SignIn />;
}
