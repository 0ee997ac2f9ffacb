import { Cell } from "./cell.ts";

/** What to call this vault, for someone who looks after several: a hosted vault's name, or else the host. */
export const vaultName = new Cell(location.host);
