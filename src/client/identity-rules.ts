// Turns what a person says of a job into an identity rule, and a rule into the lines that the job needs. The console and
// the CLI share it. An error here is a TypeError whose message is safe to show.
import { GITHUB_ISSUER, GITLAB_ISSUER, problemWithClaims } from "../protocol/identity-claims.ts";
import type { Identity, NewIdentity } from "../protocol/wire/identities.ts";

type Claims = Identity["claims"];

export type Platform = "github" | "gitlab" | "other";

/** Text that is empty counts as left out. */
export interface JobDescription {
  platform: Platform;
  /** The id of the repository or project. A name can pass to a stranger, and an id cannot. */
  id?: string;
  branch?: string;
  environment?: string;
  /** GitHub's and GitLab's own are the default. */
  issuer?: string;
  audience?: string;
  /** Further claims, each as NAME=TEXT, or as NAME:=VALUE for a number, true or false. */
  claims?: readonly string[];
}

const ISSUERS = { github: GITHUB_ISSUER, gitlab: GITLAB_ISSUER, other: "" };
const CLAIM = /^([^=]+?)(:?=)(.+)$/s;
const NUMBER_OR_BOOLEAN = /^(true|false|-?(0|[1-9]\d{0,14}))$/;

export function identityRuleFor(job: JobDescription): Omit<NewIdentity, "agent_id"> {
  const claims = [...platformClaims(job), ...(job.claims ?? []).map(parseClaim)];
  const names = new Set(claims.map(([name]) => name));
  if (names.size < claims.length) throw new TypeError("A claim is given twice. A rule takes one value for each.");

  // The vault checks this too, but only after the tap.
  const issuer = job.issuer || ISSUERS[job.platform];
  const problem = problemWithClaims(issuer, [...names]);
  if (problem) throw new TypeError(`The claims ${problem}.`);
  return { issuer, audience: job.audience || undefined, claims: Object.fromEntries(claims) };
}

function platformClaims({ platform, id = "", branch, environment }: JobDescription): [string, string][] {
  if (platform === "other") return [];
  if (!/^[1-9]\d*$/.test(id)) {
    throw new TypeError(`The ${platform === "github" ? "repository" : "project"}'s id is a number, and not its name.`);
  }

  const claims: [string, string][] = [[platform === "github" ? "repository_id" : "project_id", id]];
  const branchName = branch?.replace(/^refs\/heads\/(?=.)/, "");
  if (branchName && platform === "github") claims.push(["ref", `refs/heads/${branchName}`]);
  // GitLab's ref is a bare name, which a tag could have too.
  if (branchName && platform === "gitlab") claims.push(["ref", branchName], ["ref_type", "branch"]);
  if (environment) claims.push(["environment", environment]);
  return claims;
}

function parseClaim(text: string): [string, Claims[string]] {
  const [, name = "", operator, value = ""] = CLAIM.exec(text) ?? [];
  if (operator === "=") return [name.trim(), value.trim()];
  if (NUMBER_OR_BOOLEAN.test(value.trim())) return [name.trim(), JSON.parse(value)];
  throw new TypeError("Write a claim as NAME=TEXT, or as NAME:=VALUE for a whole number, true or false.");
}

/** Writes each claim as it would be typed. */
export function claimsInWords(claims: Claims): string {
  const words = Object.entries(claims).map(
    ([name, value]) => `${name}${typeof value === "string" ? "=" : ":="}${value}`,
  );
  return words.join(", ");
}

/** A GitHub or GitLab of one's own has another issuer, and the same claims. */
export function platformOf({ issuer, claims }: Pick<Identity, "issuer" | "claims">): Platform {
  if (issuer === GITHUB_ISSUER || "repository_id" in claims) return "github";
  if (issuer === GITLAB_ISSUER || "project_id" in claims) return "gitlab";
  return "other";
}

/** Warns of a rule that names a repository, and nothing else. */
export function breadthWarning({ claims }: Pick<Identity, "claims">): string | undefined {
  const namesOnlyRepository = Object.keys(claims).every((name) => name === "repository_id" || name === "project_id");
  if (!namesOnlyRepository || Object.keys(claims).length === 0) return undefined;
  return "This rule names no branch or environment, so anyone who can push to the repository can use it.";
}

/** Warns if a job could match both this rule and one of another agent, which would refuse the job or change its agent. */
export function overlapWarning(
  rule: Pick<Identity, "agent_id" | "issuer" | "audience" | "claims">,
  existing: readonly Identity[],
  nameOf = (agentId: number): string => `agent ${agentId}`,
): string | undefined {
  const overlapping = existing.filter(
    ({ agent_id, issuer, audience, claims }) =>
      agent_id !== rule.agent_id &&
      issuer === rule.issuer &&
      audience === rule.audience &&
      Object.entries(claims).every(([name, value]) => !Object.hasOwn(rule.claims, name) || rule.claims[name] === value),
  );
  const warnings = overlapping.map(({ id, agent_id, claims }) => {
    const moreClaims = Object.keys(rule.claims).length - Object.keys(claims).length;
    const start = `Rule ${id} trusts such a job as ${nameOf(agent_id)}. A job that matches both`;
    if (moreClaims === 0) return `${start} will be refused, until you delete one of them.`;
    return moreClaims > 0
      ? `${start} will stop acting as that agent.`
      : `${start} will go on acting as that agent only.`;
  });
  return warnings.join(" ") || undefined;
}

/** What to put in the job's file, or for another issuer in its script. */
export function jobLines(rule: Identity, vaultUrl: string): string {
  const platform = platformOf(rule);
  const run = "covault run --env-file .env -- ./deploy.sh";
  if (platform === "other")
    return [`export COVAULT_URL=${vaultUrl}`, 'export COVAULT_ID_TOKEN="$OIDC_TOKEN"', run].join("\n");

  // JSON's quoting is valid in YAML, and keeps the text from being read as anything else.
  const { environment } = rule.claims;
  const environmentLines = environment === undefined ? [] : [`environment: ${JSON.stringify(environment)}`];
  const url = `  COVAULT_URL: ${JSON.stringify(vaultUrl)}`;
  const lines =
    platform === "github"
      ? ["permissions:", "  id-token: write", "  contents: read", "env:", url, "steps:", `  - run: ${run}`]
      : [
          ...["id_tokens:", "  COVAULT_ID_TOKEN:", `    aud: ${JSON.stringify(rule.audience)}`],
          ...["variables:", url, "script:", `  - ${run}`],
        ];
  return [...environmentLines, ...lines].join("\n");
}
