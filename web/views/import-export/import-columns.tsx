// Shows which column of a table became which field, and lets the user change that, or take one client's rows.
import type { VNode } from "preact";
import {
  type MappedColumn,
  mapKeyOf,
  SKIP,
  TABLE_FIELDS,
  type TableChoices,
} from "../../../src/importers/table/mapping.ts";
import { type Options, Select } from "../../ui/controls.tsx";

interface Props {
  columns: MappedColumn[];
  clients: string[];
  choices: TableChoices;
  onChange(choices: TableChoices): void;
}

export function TableChoicesForm({ columns, clients, choices, onChange }: Props): VNode {
  const clientOptions: Options<string> = [
    ["", "All, with the client in each entry's name"],
    ...clients.map((client) => [client, client] as const),
  ];
  return (
    <fieldset class="stack">
      <legend>What each column becomes</legend>
      <div class="column-map">
        {columns.map((column) => {
          const key = mapKeyOf(column);
          const field = choices.map?.[key] ?? column.field;
          function choose(chosen: string): void {
            // The client that was chosen may be in no row once the clients come from another column.
            const changesClients = field === "client" || chosen === "client";
            onChange({ map: { ...choices.map, [key]: chosen }, client: changesClients ? undefined : choices.client });
          }
          return (
            <Select
              key={key}
              label={labelOf(column)}
              value={field}
              options={optionsFor(column, field)}
              onChange={choose}
            />
          );
        })}
      </div>
      {clients.length > 1 && (
        <Select
          label="Which client's rows"
          value={choices.client ?? ""}
          options={clientOptions}
          onChange={(client) => onChange({ client: client || undefined })}
        />
      )}
    </fieldset>
  );
}

function labelOf({ table, number, header }: MappedColumn): string {
  const column = header || `Column ${number}`;
  if (table === undefined) return column;
  return /^\d+$/.test(table) ? `Table ${table}: ${column}` : `${table}: ${column}`;
}

/** The fields with a meaning of their own, and one that is named after the column. */
function optionsFor({ header, number }: MappedColumn, current: string): Options<string> {
  const ownName = header.trim().toLowerCase() || `column ${number}`;
  const fields = new Set<string>([...TABLE_FIELDS, ownName, current]);
  fields.delete(SKIP);
  return [...[...fields].map((field) => [field, field] as const), [SKIP, "Leave it out"]];
}
