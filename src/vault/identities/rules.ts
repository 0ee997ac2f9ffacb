// An identity rule says that a job may act as an agent, if it brings an OIDC token from this issuer with these claims.
// This file creates, lists and deletes the rules. exchange.ts applies them.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { problemWithClaims } from "../../protocol/identity-claims.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { Identity, NewIdentity } from "../../protocol/wire/identities.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { insertIdentity, selectIdentities } from "../../store/queries/identities.ts";
import type { IdentityRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { existingAgent } from "../agents/agents.ts";
import { commit } from "../changes/commit.ts";
import { removeIdentityRule } from "../changes/revocation.ts";
import type { VaultConfig } from "../core/config.ts";
import { requireEgress } from "../core/egress.ts";
import { cutPage, type Page } from "../core/page.ts";

export function checkNewIdentity(config: VaultConfig, { issuer, claims }: NewIdentity): void {
  requireEgress(config, issuer, "issuer");
  const problem = problemWithClaims(issuer, Object.keys(claims));
  if (problem) throw new VaultError("bad_request", `claims: ${problem}.`);
}

export function createIdentity(tap: VerifiedTap, input: NewIdentity): Promise<Identity> {
  const { config } = tap.vault;
  const { agent_id, issuer, claims, audience = config.origin } = input;
  checkNewIdentity(config, input);

  return commit(tap, [selectAgent(agent_id), selectIdentities], async (draft, [found], existing) => {
    const agent = await existingAgent(tap.vault, agent_id, found);
    if (agent.admin) throw new VaultError("bad_request", "agent_id: a job is never an admin. Choose another agent.");
    if (existing.length >= LIMITS.identities) {
      throw new VaultError("conflict", `A vault takes at most ${LIMITS.identities} identity rules. Delete one.`);
    }

    const identity: Identity = { id: draft.seq, agent_id, issuer, audience, claims, created_at: draft.now };
    const rule = await encrypt(draft.keys, PLACES.identity(identity.id), identity);
    draft.write(insertIdentity({ id: identity.id, agent_id, rule }));
    draft.log({ action: "identity.create", target: `identity:${identity.id}`, facts: { agent_id } });
    return identity;
  });
}

export async function listIdentities(
  gate: Gate<"admin">,
  { after, offset, limit }: PageQuery,
): Promise<Page<Identity>> {
  const [, rows] = await gate.read(selectIdentities);
  const rules = await decryptIdentities(gate.vault.keys, rows);
  const remaining = rules.filter(({ id }) => id > after).slice(offset);
  return cutPage(remaining, limit, ({ id }) => id);
}

/** Its tokens end, and so does whatever they have asked for. */
export function removeIdentity(tap: VerifiedTap, id: number): Promise<void> {
  return commit(tap, [selectIdentities], (draft, rows) => {
    if (!rows.some((row) => row.id === id)) return;
    removeIdentityRule(draft, id);
    draft.log({ action: "identity.delete", target: `identity:${id}` });
  });
}

/** A row that the vault did not write is left out. */
export async function decryptIdentities(keys: Keyring, rows: readonly IdentityRow[]): Promise<Identity[]> {
  const rules = await Promise.all(rows.map(({ id, rule }) => decrypt<Identity>(keys, PLACES.identity(id), rule)));
  return rules.filter((rule) => rule !== undefined);
}
