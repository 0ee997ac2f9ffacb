// Which claims of an OIDC token say whose job it is. Anyone can get a token from a shared issuer, for any audience, and with
// `ref` set to `refs/heads/main`. So a rule with no such claim would let a stranger's job in.

export const GITHUB_ISSUER = "https://token.actions.githubusercontent.com";
export const GITLAB_ISSUER = "https://gitlab.com";

const IDENTIFYING: Record<string, readonly string[]> = {
  // `job_workflow_ref` is missing on purpose: it names a reusable workflow, which any repository may be able to call.
  [GITHUB_ISSUER]: [
    ...["repository_id", "repository", "repository_owner_id", "repository_owner"],
    ...["enterprise_id", "workflow_ref", "sub"],
  ],
  [GITLAB_ISSUER]: ["project_id", "project_path", "namespace_id", "namespace_path", "sub"],
};

/** For any other issuer, these are the claims that are known to be the same for unrelated callers. */
const SHARED_PATTERNS = [
  // Those of any OIDC token.
  "iss|aud|exp|iat|nbf|jti|typ|ver|nonce|scope|scp|amr|acr|auth_time|token_use|email_verified",
  // What is being built, which a fork can copy.
  "branch|tag|(base_|head_)?ref(_.*)?|(.*_)?sha|workflow|job_workflow_.*|environment(_.*)?|deployment_tier",
  // How and where the job runs.
  "event_name|(pipeline|job)_source|runner_.*|run_(number|attempt)|.*_visibility|user_access_level",
];
const SHARED = new RegExp(`^(${SHARED_PATTERNS.join("|")})$`);

/** Returns the words of a refusal, if no claim among these identifies the caller. */
export function problemWithClaims(issuer: string, names: readonly string[]): string | undefined {
  const known = Object.hasOwn(IDENTIFYING, issuer) ? IDENTIFYING[issuer] : undefined;
  if (names.some((name) => (known ? known.includes(name) : !SHARED.test(name)))) return undefined;
  return `must include one that identifies the caller, such as ${known?.[0] ?? "sub"}`;
}
