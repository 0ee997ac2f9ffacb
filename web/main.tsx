import { render } from "preact";
import { App } from "./app.tsx";
import { followChanges } from "./state/freshness.ts";

followChanges();
render(<App />, document.getElementById("root") as HTMLElement);
