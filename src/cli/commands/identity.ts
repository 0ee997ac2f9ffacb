// The commands for identity rules, which let a CI job act as an agent without a stored token.
import { changes } from "../../client/changes.ts";
import {
  breadthWarning,
  claimsInWords,
  identityRuleFor,
  type JobDescription,
  jobLines,
  overlapWarning,
} from "../../client/identity-rules.ts";
import type { Identity } from "../../protocol/wire/identities.ts";
import { agentId, wholeNumber } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { asUsageError, connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE, type Values } from "../framework/command.ts";
import { CliError, misuse, SEE_HELP } from "../framework/errors.ts";
import { note, show, showTable, type Table } from "../framework/output.ts";

const RULE_OPTIONS = {
  github: { takes: "ID", text: "The id of a GitHub repository" },
  gitlab: { takes: "ID", text: "The id of a GitLab project" },
  branch: { takes: "NAME", text: "Let in only the jobs of this branch" },
  environment: { takes: "NAME", text: "Let in only the jobs that deploy to this environment" },
  issuer: { takes: "URL", text: "Another issuer, or a GitHub or GitLab of your own" },
  claim: { takes: "NAME=TEXT", multiple: true, text: "A claim to require. For a number, true or false, use :=" },
  audience: { takes: "TEXT", text: "The aud to require (default: the vault's origin)" },
} as const;

export const IDENTITY_COMMANDS = {
  "identity create": command({
    summary: "Let a CI job act as an agent, and print the lines that the job needs",
    args: "AGENT",
    more: `Give --github, --gitlab, or --issuer with a --claim that identifies the caller.

  covault identity create Deploy --github 123456789 --branch main`,
    options: { ...RULE_OPTIONS, ...JSON_AND_PROFILE },
    async run(options, agent) {
      const job = describeJob(options);
      const rule = asUsageError(() => identityRuleFor(job), SEE_HELP);
      const client = connect(options);
      const agent_id = await agentId(client, agent);
      // The vault checks this too, but only after the tap.
      const { admin } = await client.getAgent(agent_id);
      if (admin) throw new CliError("usage", "That agent is an admin, and a job never is.", "Choose another agent.");

      const warning = breadthWarning(rule);
      if (warning) note(warning, "Narrow it with --branch or --environment.");
      const audience = rule.audience ?? client.origin;
      const overlap = overlapWarning({ ...rule, agent_id, audience }, await client.listIdentities());
      if (overlap) note(overlap, "See `covault identity list`.");
      if (job.platform === "github" && rule.audience && rule.audience !== client.origin) {
        const hint = "Leave out --audience, or have the job put a token of its own in COVAULT_ID_TOKEN.";
        note("In GitHub Actions, covault asks for a token whose audience is COVAULT_URL.", hint);
      }

      const created = await park(client, changes.createIdentity({ agent_id, ...rule }));
      if (!options.json) note(`Created identity rule ${created.id}. Add these lines to the job:`);
      show(options, created, () => jobLines(created, client.origin));
    },
  }),

  "identity list": command({
    summary: "List the identity rules",
    options: JSON_AND_PROFILE,
    async run(options) {
      const client = connect(options);
      const [rules, agents] = await Promise.all([client.listIdentities(), client.listAgents()]);
      const table: Table<Identity> = {
        ID: (rule) => rule.id,
        AGENT: (rule) => agents.find(({ id }) => id === rule.agent_id)?.name ?? rule.agent_id,
        ISSUER: (rule) => rule.issuer,
        AUDIENCE: (rule) => rule.audience,
        CLAIMS: (rule) => claimsInWords(rule.claims),
      };
      showTable(options, rules, table, "There is no identity rule.");
    },
  }),

  "identity delete": command({
    summary: "Delete an identity rule, and end the tokens that it gave out",
    args: "ID",
    options: PROFILE,
    async run(options, text) {
      const id = wholeNumber(text, "ID");
      const client = connect(options);
      // The vault answers 204 for any id, and a mistyped one would leave the rule in force.
      const rules = await client.listIdentities();
      if (!rules.some((rule) => rule.id === id)) {
        throw new CliError("not_found", `There is no identity rule ${id}.`, "See `covault identity list`.");
      }
      await park(client, changes.deleteIdentity(id));
    },
  }),
};

function describeJob(options: Values<typeof RULE_OPTIONS>): JobDescription {
  // A shell's unset variable must not widen the rule.
  const empty = Object.entries(options).find(([, value]) => value === "");
  if (empty) throw misuse(`--${empty[0]} is empty.`);

  const { github, gitlab, branch, environment, issuer, audience, claim: claims } = options;
  if (github && gitlab) throw new CliError("usage", "Both --github and --gitlab are given.", "Drop one.");
  const job = { branch, environment, issuer, audience, claims };
  if (github) return { ...job, platform: "github", id: github };
  if (gitlab) return { ...job, platform: "gitlab", id: gitlab };

  if (!issuer) throw misuse("One of --github, --gitlab and --issuer is needed.");
  if (branch || environment) {
    throw new CliError("usage", "--branch and --environment go with --github or --gitlab.", "Use --claim.");
  }
  return { ...job, platform: "other" };
}
