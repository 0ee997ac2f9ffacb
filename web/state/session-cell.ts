import { Cell } from "./cell.ts";
import { session } from "./session.ts";

/** Makes a cell that goes back to its first value when the session ends, so the next person finds nothing in it. */
export function sessionCell<Value>(initial: Value): Cell<Value> {
  const cell = new Cell(initial);
  session.watch((signedIn) => {
    if (!signedIn) cell.set(initial);
  });
  return cell;
}
