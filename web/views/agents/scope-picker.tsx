// Checkboxes for choosing scopes, each under the name of its agent or group.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { joinScopes, splitScopes } from "../../../src/protocol/scopes.ts";
import type { ScopeUse } from "../../../src/protocol/wire/agents.ts";
import { api, signedIn } from "../../state/session.ts";
import { scopeLabeller } from "../../text/scopes.ts";
import { Check, toggled } from "../../ui/controls.tsx";
import { SearchBox } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

const SCOPES_SHOWN = 24;

interface ScopePickerProps {
  legend: string;
  hint: string;
  /** Offers only groups. A scope that is already held is always offered. */
  groupsOnly?: boolean;
  value: string;
  onChange(scopes: string): void;
}

export function ScopePicker({ legend, hint, groupsOnly, value, onChange }: ScopePickerProps): VNode {
  const loading = useLoad(() => api().listScopes());
  const [filter, setFilter] = useState("");
  const [initial] = useState(splitScopes(value));
  const chosen = splitScopes(value);
  const { me } = signedIn();
  const isHeld = ({ scope }: ScopeUse): boolean => initial.includes(scope) || chosen.includes(scope);

  function isOffered(use: ScopeUse): boolean {
    if (isHeld(use) || use.kind === "group") return true;
    if (groupsOnly || use.kind !== "agent") return false;
    // An admin who reads every entry gains nothing by sharing one with themselves.
    const isMyOwn = use.scope === me.scope;
    return !(me.all_access && isMyOwn);
  }

  return (
    <fieldset>
      <legend>{legend}</legend>
      <small>{hint}</small>
      <Loaded from={loading}>
        {(scopes) => {
          const scopeLabel = scopeLabeller(scopes);
          const offered = scopes.filter(isOffered);
          const matching = offered.filter((use) => scopeLabel(use).toLowerCase().includes(filter.toLowerCase()));
          const shown = new Set(matching.slice(0, SCOPES_SHOWN));
          if (offered.length === 0) {
            return <p class="muted">There are no {groupsOnly ? "groups" : "agents or groups"} yet.</p>;
          }
          return (
            <>
              {offered.length > SCOPES_SHOWN && (
                <SearchBox label={`Find among ${offered.length}`} value={filter} onChange={setFilter} />
              )}
              <div class="chips">
                {offered
                  .filter((use) => isHeld(use) || shown.has(use))
                  .map((use) => (
                    <Check
                      key={use.scope}
                      label={use.kind === "group" && !groupsOnly ? `${scopeLabel(use)} (group)` : scopeLabel(use)}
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
