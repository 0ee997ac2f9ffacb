// The identity rules on an agent's page: which CI jobs may act as it, and the lines that such a job needs.
import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import {
  breadthWarning,
  claimsInWords,
  identityRuleFor,
  jobLines,
  type Platform,
  platformOf,
} from "../../../src/client/identity-rules.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { Identity } from "../../../src/protocol/wire/identities.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { quote, replaceControlChars } from "../../text/format.ts";
import { Button, Select, TextArea, TextInput } from "../../ui/controls.tsx";
import { Copyable } from "../../ui/copy.tsx";
import { type Close, FormDialog, openDialog, showDialog } from "../../ui/dialog.tsx";
import { useDialogDraft } from "../../ui/dialog-draft.ts";
import { Badge, Row, Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

const PLATFORMS: Record<Platform, string> = { github: "GitHub Actions", gitlab: "GitLab", other: "Another issuer" };

export function IdentityRules({ agent }: { agent: Agent }): VNode | null {
  const loading = useLoad(() => api().listIdentities());
  const rules = loading.value?.filter(({ agent_id }) => agent_id === agent.id) ?? [];
  // An admin has rules only if it was made one later. They are shown so that they can be deleted.
  if (agent.admin && rules.length === 0) return null;

  const intro = agent.admin
    ? "A job is never an admin, so these rules let nobody in for now."
    : "A job that matches a rule acts as this agent, and needs no stored token.";
  const addButton = (
    <Button icon="plus" onClick={() => trustJob(agent)}>
      Trust a job
    </Button>
  );
  return (
    <Section title="CI jobs" intro={intro} actions={!agent.admin && addButton}>
      <Loaded from={loading}>
        {() =>
          rules.length > 0 && (
            <ul class="rows">
              {rules.map((rule) => (
                <RuleRow key={rule.id} rule={rule} />
              ))}
            </ul>
          )
        }
      </Loaded>
    </Section>
  );
}

function RuleRow({ rule }: { rule: Identity }): VNode {
  const audience = rule.audience === location.origin ? "" : `, for ${quote(rule.audience)}`;
  return (
    <Row
      title={<code>{replaceControlChars(claimsInWords(rule.claims))}</code>}
      badges={breadthWarning(rule) && <Badge tone="warn">Any branch</Badge>}
      detail={`Rule ${rule.id} · ${replaceControlChars(rule.issuer)}${audience}`}
    >
      <Button label={`Show lines of rule ${rule.id}`} onClick={() => showLines(rule)}>
        Show lines
      </Button>
      <Button tone="danger" label={`Delete rule ${rule.id}`} onClick={() => tap(changes.deleteIdentity(rule.id))}>
        Delete
      </Button>
    </Row>
  );
}

function showLines(rule: Identity): Promise<void> {
  const instruction = {
    github: "Add these lines to the job in your workflow.",
    gitlab: "Add these lines to the job in .gitlab-ci.yml.",
    other: `Have the job get an OIDC token for the audience ${quote(rule.audience)}, and pass it on like this.`,
  }[platformOf(rule)];
  const content = (
    <>
      <p>{instruction}</p>
      <Copyable what="job's lines" text={jobLines(rule, location.origin)} />
      <p class="muted">
        The job must first check out your code and install covault. Put your own command in place of ./deploy.sh.
      </p>
    </>
  );
  return showDialog("Set up the job", content);
}

const ID_INPUTS = {
  github: { label: "Repository id", hint: "A number. This prints it: gh api repos/OWNER/NAME --jq .id" },
  gitlab: { label: "Project id", hint: "A number, which is in the project's general settings." },
};

const SERVER_INPUTS = {
  github: { label: "Issuer", placeholder: "GitHub's own", hint: "Only for a GitHub Enterprise that has its own." },
  gitlab: { label: "Issuer", placeholder: "https://gitlab.com", hint: "The address of your GitLab, if you host it." },
};

const BLANK = { id: "", branch: "main", environment: "", issuer: "", audience: "", claims: "" };

async function trustJob(agent: Agent): Promise<void> {
  const rule = await openDialog<Identity>((close) => <RuleDialog agent={agent} close={close} />);
  if (rule) await showLines(rule);
}

function RuleDialog({ agent, close }: { agent: Agent; close: Close<Identity> }): VNode {
  const { draft, setDraft, bind } = useDialogDraft({ platform: "github" as Platform, ...BLANK }, () => trustJob(agent));
  const { platform } = draft;

  async function save(): Promise<void> {
    const rule = identityRuleFor({
      platform,
      id: draft.id.trim(),
      branch: draft.branch.trim(),
      environment: draft.environment.trim(),
      issuer: draft.issuer.trim(),
      audience: draft.audience.trim(),
      claims: draft.claims.split("\n").filter((line) => line.trim() !== ""),
    });
    const made = await tap(changes.createIdentity({ agent_id: agent.id, ...rule }), { warning: breadthWarning(rule) });
    if (made) close(made.result);
  }

  return (
    <FormDialog title="Trust a job" wide submit="Create rule" onSubmit={save} onCancel={close}>
      <Select<Platform>
        label="Where it runs"
        options={Object.entries(PLATFORMS) as [Platform, string][]}
        value={platform}
        // An id means another repository on another platform, so nothing that was typed is carried over.
        onChange={(chosen) => setDraft({ platform: chosen, ...BLANK })}
      />
      {platform === "other" ? (
        <>
          <TextInput label="Issuer" type="url" required hint="Exactly as in the token's iss." {...bind("issuer")} />
          <TextInput label="Audience" placeholder={location.origin} {...bind("audience")} />
          <TextArea
            label="Claims"
            hint="One to a line, as NAME=TEXT. For a number, true or false, use :=. One must identify the caller, as sub does."
            {...bind("claims")}
          />
        </>
      ) : (
        <>
          <TextInput {...ID_INPUTS[platform]} required {...bind("id")} />
          <div class="pair">
            <TextInput label="Branch" placeholder="Any" {...bind("branch")} />
            <TextInput label="Environment" placeholder="Any" {...bind("environment")} />
          </div>
          <TextInput {...SERVER_INPUTS[platform]} type="url" {...bind("issuer")} />
        </>
      )}
    </FormDialog>
  );
}
