// The part of the broker editor that says which calls wait for a tap. Each rule is a sentence that opens into a form.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { LIMITS } from "../../../src/protocol/limits.ts";
import type { AskRule } from "../../../src/protocol/wire/entries.ts";
import { ruleFact } from "../../text/ask-rules.ts";
import { Button, Check, TextInput } from "../../ui/controls.tsx";
import { Row } from "../../ui/layout.tsx";
import { wireRule } from "../entries/broker-draft.ts";
import { MethodPicker, typedList } from "./inputs.tsx";

export function AskRulesEditor(props: { rules: AskRule[]; onChange(rules: AskRule[] | undefined): void }): VNode {
  const { rules, onChange } = props;
  const [openAt, setOpenAt] = useState<number>();

  function add(): void {
    onChange([...rules, {}]);
    setOpenAt(rules.length);
  }

  function remove(position: number): void {
    onChange(rules.length > 1 ? rules.toSpliced(position, 1) : undefined);
    setOpenAt(undefined);
  }

  return (
    <fieldset>
      <legend>Calls that wait for your tap</legend>
      {rules.map((rule, i) => {
        const [label, text] = ruleFact(wireRule(rule), i);
        const isOpen = i === openAt;
        const toggle = isOpen ? "Close" : "Edit";
        return (
          <ul key={i} class="rows in-full">
            <Row title={label} detail={text}>
              <Button label={`${toggle} rule ${i + 1}`} onClick={() => setOpenAt(isOpen ? undefined : i)}>
                {toggle}
              </Button>
              <Button tone="danger" label={`Remove rule ${i + 1}`} onClick={() => remove(i)}>
                Remove
              </Button>
            </Row>
            {isOpen && (
              <li>
                <RuleForm rule={rule} onChange={(changed) => onChange(rules.with(i, changed))} />
              </li>
            )}
          </ul>
        );
      })}
      <div class="actions">
        <Button icon="plus" disabled={rules.length >= LIMITS.askRules} onClick={add}>
          Add a rule
        </Button>
      </div>
    </fieldset>
  );
}

function RuleForm({ rule, onChange }: { rule: AskRule; onChange(rule: AskRule): void }): VNode {
  const set = (change: AskRule): void => onChange({ ...rule, ...change });
  const bindList = (key: Exclude<keyof AskRule, "methods" | "graphql" | "slash_command">) => ({
    value: rule[key]?.join(" ") ?? "",
    onChange: (text: string): void => set({ [key]: typedList(text) }),
  });
  return (
    <div class="stack row-text">
      <MethodPicker
        legend="Methods that ask (all, if none is ticked)"
        value={rule.methods ?? []}
        onChange={(methods) => set({ methods: methods.length > 0 ? methods : undefined })}
      />
      <TextInput
        label="Only under"
        placeholder="Any path"
        hint="Prefixes, with spaces between. A * stands for any text in a segment, and ** for any segments."
        {...bindList("paths")}
      />
      <TextInput label="Except under" placeholder="No exceptions" {...bindList("except_paths")} />
      <TextInput
        label="Routes that pass"
        placeholder="None"
        hint="Whole paths, and nothing below them."
        {...bindList("except_routes")}
      />
      <TextInput
        label="Parameters that pass"
        placeholder="Not looked at"
        hint="A call that sets only these, in its query and body, does not ask."
        {...bindList("except_parameters")}
      />
      <Check
        label="Only slash commands"
        hint="A line such as /merge in a comment, which GitLab would run."
        value={rule.slash_command ?? false}
        onChange={(on) => set({ slash_command: on || undefined })}
      />
      <TextInput
        label="Only these GraphQL fields"
        placeholder="Not looked at"
        hint="A query or mutation asks if it selects one, at any depth."
        {...bindList("graphql_fields")}
      />
      <Check
        label="Only GraphQL mutations"
        hint="Queries pass. What the vault cannot read counts as a mutation."
        value={rule.graphql !== undefined}
        onChange={(on) => set({ graphql: on ? "mutation" : undefined })}
      />
      {rule.graphql && (
        <TextInput
          label="Mutations that pass"
          placeholder="None"
          hint="Such as addComment, with spaces between."
          {...bindList("except_mutations")}
        />
      )}
    </div>
  );
}
