// The account page, which the hosted layer serves on its own domain. It is built apart from the console.
import { render, type VNode } from "preact";
import { useCell } from "../state/cell.ts";
import { Dialogs } from "../ui/dialog.tsx";
import { Toasts } from "../ui/toast.tsx";
import { AccountPage } from "./account.tsx";
import { opened } from "./state.ts";
import { Welcome } from "./welcome.tsx";

function App(): VNode {
  const current = useCell(opened);
  return (
    <>
      {current ? <AccountPage {...current} /> : <Welcome />}
      <Dialogs />
      <Toasts />
    </>
  );
}

render(<App />, document.getElementById("root") as HTMLElement);
