// Every `reason` that an error can carry. `VaultError` accepts no other, and the reference is generated from this.
// Programs match on these names, so none may be renamed.

interface ReasonDescription {
  /** The HTTP statuses that it comes with. */
  statuses: readonly number[];
  meaning: string;
  nextStep: string;
}

export const ERROR_REASONS = {
  address_not_allowed: {
    statuses: [403],
    meaning: "The agent has a list of allowed addresses, and this call came from another.",
    nextStep: "Call from an allowed address, or ask the owner to add this one.",
  },
  already_consumed: {
    statuses: [401],
    meaning: "The registration key works once, and has been used.",
    nextStep: "Ask the owner for a new key.",
  },
  already_made: {
    statuses: [409],
    meaning: "A change with this `X-Covault-Change-Id` was made, and its reply can no longer be given.",
    nextStep: "Do not make it again. Replace any token or code that it made.",
  },
  ambiguous: {
    statuses: [409],
    meaning: "More than one entry that the caller reaches has this name, or would have after a sandbox write.",
    nextStep: "Use the entry's id, or choose another name.",
  },
  ambiguous_path: {
    statuses: [403],
    meaning: "The brokered path holds a dot segment, a backslash, `//` or a slash that is encoded twice.",
    nextStep: "Send a plain path.",
  },
  approval_required: {
    statuses: [403],
    meaning:
      "The brokered call or login matches an `ask` rule, and has no grant. The answer has `request_id` and `approve_url`.",
    nextStep: "Show the link to the owner, wait until the request is approved, and make the same call again.",
  },
  bad_challenge: {
    statuses: [403],
    meaning: "The challenge is unknown, spent, expired or someone else's.",
    nextStep: "Ask for a new challenge, and tap again.",
  },
  bad_code: {
    statuses: [403],
    meaning: "The setup code, invite or recovery code is wrong, used or expired.",
    nextStep: "Check it, or ask for a new one.",
  },
  bad_root_key: {
    statuses: [403],
    meaning: "The root key does not open the backup that is being restored.",
    nextStep: "Give the root key that the vault had when the backup was made.",
  },
  bad_signature: {
    statuses: [403],
    meaning: "The hardware key's response is not valid for the challenge.",
    nextStep: "Tap again.",
  },
  bad_ticket: {
    statuses: [403],
    meaning:
      "The ticket for an export or a backup has been used, has expired or been revoked, or belongs to another token or session.",
    nextStep: "Tap for a new ticket.",
  },
  call_denied: {
    statuses: [403],
    meaning:
      "The owner denied this brokered call in the last ten minutes. The answer has `request_id`, and perhaps a `note`.",
    nextStep: "Do as the note says. Do not look for another way to make the call.",
  },
  entry_changed: {
    statuses: [409],
    meaning:
      "The entry, or the agent's access to it, changed while a brokered call was being checked. Nothing was sent.",
    nextStep: "Make the call again.",
  },
  credentials_only: {
    statuses: [403],
    meaning: "The entry hands out AWS credentials or answers logins, and carries no calls.",
    nextStep: "Use `covault run --broker ENTRY`.",
  },
  database: {
    statuses: [503],
    meaning:
      "The database is out of reach, too slow, full, damaged, missing or over its quota, or refused the vault's credentials.",
    nextStep: "Retry later. If a change was under way, check whether it was made.",
  },
  egress: {
    statuses: [400, 403],
    meaning: "The URL of a broker or webhook is not one that the vault may call.",
    nextStep: "Use HTTPS and a public address.",
  },
  expired: {
    statuses: [401],
    meaning: "The registration key has expired.",
    nextStep: "Ask the owner for a new key.",
  },
  hardware_only: {
    statuses: [403],
    meaning: "The field is hardware-only, so only an admin's browser can decrypt it.",
    nextStep: "Open it in the console.",
  },
  host_not_listed: {
    statuses: [403],
    meaning: "The SSH server's key is not among the entry's `host_keys`.",
    nextStep: "If it is the right server, ask the owner to list its key.",
  },
  hourly_cap: {
    statuses: [429],
    meaning: "The read would take the agent past `max_entries_per_hour`.",
    nextStep: "Wait for `Retry-After`, or list with `view=meta`.",
  },
  identity_expired: {
    statuses: [401],
    meaning: "The identity token has expired, or is not yet valid.",
    nextStep: "Get a new one just before it is exchanged, and check the clocks.",
  },
  identity_malformed: {
    statuses: [401],
    meaning: "The identity token is not a JWT with an `iss` and an `exp`, signed with an allowed algorithm.",
    nextStep: "Send the OIDC token itself, and not a token for requesting one.",
  },
  identity_unmatched: {
    statuses: [401],
    meaning:
      "The token is genuine, but no one rule matches its audience and claims, or that rule's agent may not be used.",
    nextStep: "Ask the owner to compare the rules with the token's `aud` and claims.",
  },
  identity_untrusted: {
    statuses: [401],
    meaning: "No rule names the token's issuer, or that issuer did not sign it.",
    nextStep: "Ask the owner to compare the rule's issuer with the token's `iss`.",
  },
  identity_used: {
    statuses: [401],
    meaning: "An identity token with this `jti` has already been exchanged.",
    nextStep: "Get a new identity token, or reuse the vault's token.",
  },
  invalid_key: {
    statuses: [401],
    meaning: "The registration key is missing or unknown.",
    nextStep: "Check the `X-API-Key` header.",
  },
  issuer_unreachable: {
    statuses: [401],
    meaning: "The vault could not fetch the issuer's keys.",
    nextStep: "Retry later. Check that the issuer serves its OpenID configuration over public HTTPS.",
  },
  iteration_count: {
    statuses: [403],
    meaning: "The Postgres server asks for too few or too many iterations of SCRAM.",
    nextStep: "Change the server's `scram_iterations`, and set the role's password again.",
  },
  key_exists: {
    statuses: [409],
    meaning: "This hardware key is already enrolled.",
    nextStep: "Use it, or enrol another.",
  },
  keeper_removed: {
    statuses: [409],
    meaning: "The tap that would keep a removed key's approvals was made with a key that is being removed.",
    nextStep: "Tap with another key.",
  },
  last_admin: {
    statuses: [409],
    meaning: "The change would leave no admin that has a hardware key, is unlocked, and has no expiry or address list.",
    nextStep: "Set up another admin first.",
  },
  live_credential: {
    statuses: [403],
    meaning: "A value in a sandbox write is not known to be a test value.",
    nextStep: "Store it with a tap.",
  },
  locked: {
    statuses: [403],
    meaning: "The agent is locked, by an admin or because it touched a canary.",
    nextStep: "Ask the owner to unlock it.",
  },
  maker_gone: {
    statuses: [409],
    meaning: "The token or session that made the request or pairing has been revoked, or has lost its rights.",
    nextStep: "Make the request again.",
  },
  method_not_allowed: {
    statuses: [403],
    meaning: "The entry's broker does not allow this HTTP method.",
    nextStep: "Ask the owner to allow it.",
  },
  mint_failed: {
    statuses: [502],
    meaning:
      "The provider refused to give a short-lived credential for the entry's key, or its answer could not be used.",
    nextStep: "The message has the provider's reason. Ask the owner to check the entry's key and settings.",
  },
  newer_schema: {
    statuses: [503],
    meaning: "The database was last used by a newer release.",
    nextStep: "Upgrade Covault.",
  },
  no_broker: {
    statuses: [404],
    meaning: "The entry has no broker.",
    nextStep: "Ask the owner to set one up.",
  },
  no_such_pairing: {
    statuses: [401, 404],
    meaning: "No pairing has this code or key. It was mistyped, denied or already used, or it ran out.",
    nextStep: "Check the code, or run `covault init` again.",
  },
  not_a_login: {
    statuses: [403],
    meaning: "What was to be signed is not a direct login to a server that has proved its key, or is malformed.",
    nextStep: "Log in from this machine, with OpenSSH 8.9 or later. For anything else, use a key of your own.",
  },
  not_admin: {
    statuses: [403],
    meaning: "The route needs an admin.",
    nextStep: "Use an admin's token.",
  },
  not_own_entry: {
    statuses: [403],
    meaning: "Without a tap, an agent may write only its own entries, within its own scopes, with no broker or canary.",
    nextStep: "Ask the owner to make the change.",
  },
  not_own_request: {
    statuses: [403],
    meaning: "This token did not make that request.",
    nextStep: "Check the request's id.",
  },
  not_pending: {
    statuses: [409],
    meaning: "The request has already been approved or denied, or has expired or been revoked.",
    nextStep: "Read the request for its status.",
  },
  not_session: {
    statuses: [403],
    meaning: "The route is for a console session, and a token called it.",
    nextStep: "Sign in to the console.",
  },
  not_verified: {
    statuses: [403],
    meaning: "The hardware key did not verify its user.",
    nextStep: "Use the key's PIN or fingerprint.",
  },
  too_many_wraps: {
    statuses: [409],
    meaning: "The hardware key already has as many copies of the hardware-only key as it may.",
    nextStep: "Send `make_room`, which drops the oldest copy after the first.",
  },
  other_broker: {
    statuses: [409],
    meaning: "The rollback would have the broker send old values that were not saved under its present settings.",
    nextStep: "Remove the broker, roll back, and set the broker up again for the service that they belong to.",
  },
  other_l3_key: {
    statuses: [409],
    meaning: "The hardware-only key that was sent is not the vault's.",
    nextStep: "Sign in again, and redo the change.",
  },
  other_request: {
    statuses: [403],
    meaning: "The tap was bound to a different request.",
    nextStep: "Ask for a challenge that is bound to this one.",
  },
  out_of_scope: {
    statuses: [403],
    meaning: "The entry does not exist, or the token does not reach it.",
    nextStep: "Ask with `covault request`. Do not try other ids, since one may be a canary.",
  },
  path_not_allowed: {
    statuses: [403],
    meaning: "The entry's broker does not allow this path.",
    nextStep: "Ask the owner to allow it.",
  },
  push_not_allowed: {
    statuses: [403],
    meaning: "The entry's `git` rule does not allow this push, or its refs cannot be read. Nothing was pushed.",
    nextStep: "Push only the refs that the message names, or ask the owner.",
  },
  reindexing: {
    statuses: [503],
    meaning: "The search index is being rebuilt after an upgrade. Everything but search works meanwhile.",
    nextStep: "Retry shortly.",
  },
  revoked: {
    statuses: [401],
    meaning: "The registration key was revoked, by itself or along with the admin or hardware key that made it.",
    nextStep: "Ask the owner for a new key.",
  },
  sandbox_required: {
    statuses: [403],
    meaning: "Writing without a tap works only in a sandbox.",
    nextStep: "Start the vault with `COVAULT_SANDBOX=1`, or ask for a tap.",
  },
  scan_limit: {
    statuses: [429],
    meaning: "The agent has had as much compared by scans as it may in this hour.",
    nextStep: "Wait for the time in `Retry-After`, and scan fewer files.",
  },
  scope_required: {
    statuses: [403],
    meaning: "A brokered call needs a shared scope or a lease. All-access is not enough.",
    nextStep: "Ask the owner to share the entry.",
  },
  self: {
    statuses: [409],
    meaning: "An admin cannot delete itself.",
    nextStep: "Ask another admin.",
  },
  set_up: {
    statuses: [409],
    meaning: "The hosted vault has been set up, so it has no setup code.",
    nextStep: "Sign in with a hardware key.",
  },
  setting: {
    statuses: [503],
    meaning: "One of the host's settings is missing or wrong. The message names it.",
    nextStep: "Correct the setting.",
  },
  sign_count: {
    statuses: [403],
    meaning: "The hardware key's counter did not rise.",
    nextStep: "Tap again. If this repeats, the key may have been cloned.",
  },
  slug_taken: {
    statuses: [409],
    meaning: "A hosted vault has, or once had, this slug.",
    nextStep: "Choose another.",
  },
  stale_version: {
    statuses: [409],
    meaning: "The entry or agent has changed since the `version` that was sent.",
    nextStep: "Read it again, and redo the change.",
  },
  suspended: {
    statuses: [403],
    meaning: "The hosted account is suspended.",
    nextStep: "Ask the operator.",
  },
  tampered: {
    statuses: [500, 503],
    meaning: "Something in the database was not written by the vault, or is missing.",
    nextStep: "Restore from a backup.",
  },
  tap_malformed: {
    statuses: [403],
    meaning: "`X-WebAuthn-Assertion` is not an assertion's JSON in base64.",
    nextStep: "Correct the header.",
  },
  tap_required: {
    statuses: [403],
    meaning: "The route needs a tap, and none was sent.",
    nextStep: "Send a tap, or park the change.",
  },
  too_many_closed: {
    statuses: [409],
    meaning: "The hosted account has too many closed vaults.",
    nextStep: "Restore one, or wait until they are erased.",
  },
  too_many_failures: {
    statuses: [429],
    meaning: "Too many wrong codes or registration keys were tried.",
    nextStep: "Wait for `Retry-After`.",
  },
  too_many_jobs: {
    statuses: [429],
    meaning: "One identity rule has given out too many tokens in ten minutes.",
    nextStep: "Exchange once in each job, and reuse the token.",
  },
  too_many_pairings: {
    statuses: [429],
    meaning: "This address has begun too many pairings, or the vault has too many that are waiting.",
    nextStep: "Wait for the time in `Retry-After`.",
  },
  too_many_denied: {
    statuses: [429],
    meaning: "Too many of the agent's requests have been denied in the last hour.",
    nextStep: "Stop asking, and talk to the owner.",
  },
  too_many_tests: {
    statuses: [429],
    meaning: "The webhook has been sent too many test messages in ten minutes.",
    nextStep: "Wait for `Retry-After`.",
  },
  too_many_pending: {
    statuses: [429],
    meaning: "The agent has as many pending requests as it may.",
    nextStep: "Wait for the owner to answer them.",
  },
  token_in_request: {
    statuses: [400],
    meaning: "The URL or body of a brokered call holds the agent's token, which must not reach the service.",
    nextStep: "Send the token only in a header, or use `covault run --broker`.",
  },
  unfit_secret: {
    statuses: [400],
    meaning: "A login's password could be guessed, or its SSH key is of a kind that the vault does not use.",
    nextStep: "Use a random password, or an Ed25519 or RSA key.",
  },
  uninspectable: {
    statuses: [502],
    meaning: "The service's answer cannot be checked for the secret, so it is withheld.",
    nextStep: "Ask the service for plain text, or the owner to allow `archives`.",
  },
  unknown_key: {
    statuses: [403],
    meaning: "The hardware key is not enrolled, or its admin is no longer active.",
    nextStep: "Use another key.",
  },
  unreachable: {
    statuses: [502],
    meaning: "The brokered service could not be reached, or did not answer in time.",
    nextStep: "Retry later.",
  },
  upgrade: {
    statuses: [403],
    meaning: "The broker does not upgrade connections, so it carries no WebSocket.",
    nextStep: "Use plain HTTP calls.",
  },
  use_only: {
    statuses: [403],
    meaning: "The field is use-only, so a reference cannot read it.",
    nextStep: "Use it through the broker.",
  },
  user_not_listed: {
    statuses: [403],
    meaning: "The SSH user is not among the entry's `users`.",
    nextStep: "Log in as a listed user, or ask the owner to list this one.",
  },
  wrong_origin: {
    statuses: [403],
    meaning: "A hardware key signed for another origin, or a page from another origin called `/mcp`.",
    nextStep: "Open the vault at `COVAULT_ORIGIN`.",
  },
  wrong_rp_id: {
    statuses: [403],
    meaning: "The hardware key signed for another site.",
    nextStep: "Open the vault at `COVAULT_ORIGIN`.",
  },
} as const satisfies Record<string, ReasonDescription>;

export type ErrorReason = keyof typeof ERROR_REASONS;
