// The title of the browser's tab: the number of requests that wait, and the name of the page.
import { Cell } from "./cell.ts";
import { pendingRequests } from "./pending.ts";

export const pageName = new Cell("");

function showTitle(): void {
  const waiting = pendingRequests.value.length;
  const title = `${pageName.value} · Covault`;
  document.title = waiting > 0 ? `(${waiting}) ${title}` : title;
}

pageName.watch(showTitle);
pendingRequests.watch(showTitle);
