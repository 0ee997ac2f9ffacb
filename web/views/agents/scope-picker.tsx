import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { joinScopes, splitScopes } from "../../../src/protocol/scopes.ts";
import type { ScopeUse } from "../../../src/protocol/wire/agents.ts";
import { api, signedIn } from "../../state/session.ts";
import { Check, toggled } from "../../ui/controls.tsx";
import { SearchBox } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

const SHOWN = 24;

interface ScopePickerProps {
  legend: string;
  hint: string;
  /** Offers groups alone. A scope that is already held is always offered. */
  groupsOnly?: boolean;
  value: string;
  onChange(scopes: string): void;
}

export function ScopePicker({ legend, hint, groupsOnly, value, onChange }: ScopePickerProps): VNode {
  const loading = useLoad(() => api().listScopes(), "once");
  const [filter, setFilter] = useState("");
  const [initial] = useState(splitScopes(value));
  const chosen = splitScopes(value);
  const { me } = signedIn();
  const nameOf = ({ scope, name }: ScopeUse): string => name ?? `Scope ${scope}`;
  const held = ({ scope }: ScopeUse): boolean => initial.includes(scope) || chosen.includes(scope);
  const offered = (use: ScopeUse): boolean =>
    held(use) ||
    use.kind === "group" ||
    (use.kind === "agent" && !groupsOnly && !(me.all_access && use.scope === me.scope));

  return (
    <fieldset>
      <legend>{legend}</legend>
      <small>{hint}</small>
      <Loaded from={loading}>
        {(scopes) => {
          const all = scopes.filter(offered);
          const matching = all.filter((use) => nameOf(use).toLowerCase().includes(filter.toLowerCase()));
          const shown = new Set(matching.slice(0, SHOWN));
          if (all.length === 0)
            return <p class="muted">There are no {groupsOnly ? "groups" : "agents or groups"} yet.</p>;
          return (
            <>
              {all.length > SHOWN && (
                <SearchBox label={`Find among ${all.length}`} value={filter} onChange={setFilter} />
              )}
              <div class="chips">
                {all
                  .filter((use) => held(use) || shown.has(use))
                  .map((use) => (
                    <Check
                      key={use.scope}
                      label={use.kind === "group" && !groupsOnly ? `${nameOf(use)} (group)` : nameOf(use)}
                      value={chosen.includes(use.scope)}
                      onChange={(on) => onChange(joinScopes(toggled(chosen, use.scope, on)))}
                    />
                  ))}
              </div>
            </>
          );
        }}
      </Loaded>
    </fieldset>
  );
}
