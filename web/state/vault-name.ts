import { Cell } from "./cell.ts";

/** What to call this vault, for someone who looks after several: its name if it has one, or else the host. */
export const vaultName = new Cell(location.host);
