// Keeper's CSV has no header. Seven fixed columns are followed by any number of custom fields, each a name and a value.
import { isFilled, type Row } from "./rows.ts";

/** Keeper has no column for the client, so the top folder stands for it. */
export const KEEPER_FIELDS = ["client", "name", "username", "password", "url", "notes", "shared folder"];

const SEED_NAME = /^(TFC:Keeper|\$oneTimeCode(:.*)?)$/;
const ADDRESS = /^(\w+:\/\/|[\w-]+(\.[\w-]+)+([:/]|$))/;

/** Whether the rows have Keeper's shape. Another table may have it by chance. */
export function hasKeeperShape(rows: Row[]): boolean {
  if (rows.some(({ cells }) => cells.length < KEEPER_FIELDS.length - 1)) return false;
  if (hasKeeperMark(rows)) return true;

  const column = (field: string): string[] =>
    rows.map(({ cells }) => cells[KEEPER_FIELDS.indexOf(field)]).filter(isFilled);
  const urls = column("url");
  return (
    rows.every(({ cells }) => cells.length >= KEEPER_FIELDS.length) &&
    column("name").length === rows.length &&
    column("password").length > 0 &&
    urls.filter((url) => ADDRESS.test(url)).length >= urls.length / 2 &&
    ![...column("username"), ...column("password")].some((cell) => /^https?:\/\//.test(cell))
  );
}

/** Whether a custom field has a name that only Keeper writes. */
export function hasKeeperMark(rows: Row[]): boolean {
  return rows.some(({ cells }) => customFields(cells).some(([name]) => name === "totp" || name === "$type"));
}

export function customFields(cells: string[]): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (let index = KEEPER_FIELDS.length; index < cells.length; index += 2) {
    const [name = "", value] = cells.slice(index, index + 2);
    // A last cell with no partner may be a value, so it must not become a name.
    if (value === undefined) pairs.push(["field", name]);
    else pairs.push([SEED_NAME.test(name) ? "totp" : name, value]);
  }
  return pairs;
}

/** Returns the first part of a path such as `Acme\Servers`, from the folder or else the shared folder. */
export function topFolder(cells: string[]): string {
  const path = cells[0] || cells[KEEPER_FIELDS.length - 1] || "";
  return path.split(/[\\#]/, 1)[0] ?? "";
}
