import type { VNode } from "preact";
import { Shell } from "./shell.tsx";
import { useCell } from "./state/cell.ts";
import { onboardingLink } from "./state/router.ts";
import { publicApi, session } from "./state/session.ts";
import { Dialogs } from "./ui/dialog.tsx";
import { Loaded, useLoad } from "./ui/load.tsx";
import { Toasts } from "./ui/toast.tsx";
import { Frame } from "./views/onboarding/frame.tsx";
import { Join } from "./views/onboarding/join.tsx";
import { Recover } from "./views/onboarding/recover.tsx";
import { Setup } from "./views/onboarding/setup.tsx";
import { SignIn } from "./views/onboarding/sign-in.tsx";

export function App(): VNode {
  const status = useLoad(async () => {
    const found = await publicApi.status();
    if (found.setup_required && onboardingLink.value?.kind !== "setup") onboardingLink.set({ kind: "setup", code: "" });
    if (!found.setup_required && onboardingLink.value?.kind === "setup") onboardingLink.set(undefined);
    return found;
  }, "once");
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
  const way = useCell(onboardingLink);
  const signedIn = useCell(session);
  if (way?.kind === "setup") return <Setup key={way.code} code={way.code} />;
  if (way?.kind === "invite") return <Join key={way.code} code={way.code} secret={way.secret} />;
  if (way?.kind === "recover") return <Recover />;
  return signedIn ? <Shell me={signedIn.me} /> : <SignIn />;
}
