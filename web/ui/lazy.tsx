import type { ComponentType, VNode } from "preact";
import { Loaded, useLoad } from "./load.tsx";

/** Makes a view whose script is fetched only when it is first shown, which keeps it out of the first load. */
export function lazy(load: () => Promise<ComponentType>): () => VNode {
  return () => <Loaded from={useLoad(load, "once")}>{(View) => <View />}</Loaded>;
}
