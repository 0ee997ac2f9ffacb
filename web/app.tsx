import type { VNode } from "preact";
import { useCell } from "./state/cell.ts";
import { entrance } from "./state/location.ts";
import { publicApi, session } from "./state/session.ts";
import { Dialogs } from "./ui/dialog.tsx";
import { Loaded, useLoad } from "./ui/load.tsx";
import { Toasts } from "./ui/toast.tsx";
import { Shell } from "./views/shell.tsx";
import { Frame } from "./views/welcome/frame.tsx";
import { Join } from "./views/welcome/join.tsx";
import { Recover } from "./views/welcome/recover.tsx";
import { Setup } from "./views/welcome/setup.tsx";
import { SignIn } from "./views/welcome/sign-in.tsx";

export function App(): VNode {
  const status = useLoad(async () => {
    const found = await publicApi.status();
    if (found.setup_required && entrance.value?.kind !== "setup") entrance.set({ kind: "setup", code: "" });
    if (!found.setup_required && entrance.value?.kind === "setup") entrance.set(undefined);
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
  const way = useCell(entrance);
  const signedIn = useCell(session);
  if (way?.kind === "setup") return <Setup key={way.code} code={way.code} />;
  if (way?.kind === "invite") return <Join key={way.code} code={way.code} secret={way.secret} />;
  if (way?.kind === "recover") return <Recover />;
  return signedIn ? <Shell me={signedIn.me} /> : <SignIn />;
}
