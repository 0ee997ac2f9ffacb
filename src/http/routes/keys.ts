import {
  Challenge,
  ChallengeRequest,
  Enrolled,
  Enrolment,
  EnrolmentOptions,
  EnrolmentStart,
  HardwareKey,
  Invite,
  InviteParams,
  InviteRequest,
  KeyPageQuery,
  KeyParams,
  KeyUpdate,
  PendingInvite,
  Recovery,
  RecoveryUpdate,
  Session,
  SignIn,
  SignInChallenge,
} from "../../protocol/wire/keys.ts";
import { issueTapChallenge } from "../../vault/access/tap.ts";
import { enrol, enrolmentOptions } from "../../vault/keys/enrol.ts";
import { createInvite, listInvites, revokeInvite } from "../../vault/keys/invites.ts";
import { changeKey, listKeys, removeKey } from "../../vault/keys/manage.ts";
import { getRecovery, setRecovery } from "../../vault/keys/recovery.ts";
import { issueSignInChallenge, renewSession, signIn, signOut } from "../../vault/keys/sessions.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const KEY_ROUTES: readonly Route[] = [
  route(
    {
      method: "POST",
      path: "/api/webauthn/challenge",
      access: "admin",
      action: "key.challenge",
      summary: "Ask for a challenge to tap",
      body: ChallengeRequest,
      reply: Challenge,
    },
    (gate, { body }) => issueTapChallenge(gate, body),
  ),
  route(
    {
      method: "POST",
      path: "/api/webauthn/register/options",
      access: "public",
      action: "key.options",
      summary: "Start to enrol a hardware key, with a code",
      body: EnrolmentStart,
      reply: EnrolmentOptions,
    },
    (vault, { body }) => enrolmentOptions(vault, body.code),
  ),
  route(
    {
      method: "POST",
      path: "/api/webauthn/register",
      access: "public",
      action: "key.enrol",
      summary: "Enrol a hardware key; the setup code also creates the owner",
      body: Enrolment,
      status: 201,
      reply: Enrolled,
    },
    (vault, { body }) => enrol(vault, body),
  ),
  signedRoute(
    {
      action: "key.invite",
      summary: "Make a single-use code that enrols another key",
      body: InviteRequest,
      status: 201,
      reply: Invite,
    },
    (tap, { body }) => createInvite(tap, body),
  ),
  listRoute(
    {
      path: "/api/webauthn/invites",
      access: "admin",
      action: "invite.list",
      summary: "List the invites that can still be used",
      query: KeyPageQuery,
      reply: PendingInvite,
    },
    (gate, { query }) => listInvites(gate, query),
  ),
  signedRoute(
    {
      action: "invite.revoke",
      summary: "Revoke an invite",
      params: InviteParams,
      status: 204,
    },
    (tap, { params }) => revokeInvite(tap, params.id),
  ),
  listRoute(
    {
      path: "/api/webauthn/credentials",
      access: "admin",
      action: "key.list",
      summary: "List the hardware keys",
      query: KeyPageQuery,
      reply: HardwareKey,
    },
    (gate, { query }) => listKeys(gate, query),
  ),
  signedRoute(
    {
      action: "key.update",
      summary: "Rename a hardware key, or let it open hardware-only fields",
      params: KeyParams,
      body: KeyUpdate,
      reply: HardwareKey,
    },
    (tap, { params, body }) => changeKey(tap, params.id, body),
  ),
  signedRoute(
    {
      action: "key.delete",
      summary: "Remove a hardware key",
      params: KeyParams,
      status: 204,
    },
    (tap, { params }) => removeKey(tap, params.id),
  ),
  route(
    {
      method: "POST",
      path: "/api/session/challenge",
      access: "public",
      action: "session.challenge",
      summary: "Ask for a challenge to sign in with",
      reply: SignInChallenge,
    },
    issueSignInChallenge,
  ),
  route(
    {
      method: "POST",
      path: "/api/session",
      access: "public",
      action: "session.start",
      summary: "Begin a console session, with a hardware key alone",
      body: SignIn,
      status: 201,
      reply: Session,
    },
    (vault, { body }) => signIn(vault, body),
  ),
  route(
    {
      method: "PUT",
      path: "/api/session",
      access: "admin",
      action: "session.renew",
      summary: "Keep the calling session from going idle",
      reply: Session.omit({ token: true }),
    },
    renewSession,
  ),
  route(
    {
      method: "DELETE",
      path: "/api/session",
      access: "admin",
      action: "session.end",
      summary: "End the calling session",
      status: 204,
    },
    signOut,
  ),
  route(
    {
      method: "GET",
      path: "/api/recovery",
      access: "admin",
      action: "recovery.read",
      summary: "Whether a recovery code is set, and the L3 key that it wraps",
      reply: Recovery,
    },
    getRecovery,
  ),
  signedRoute(
    {
      action: "recovery.set",
      summary: "Set or replace the recovery code",
      body: RecoveryUpdate,
      reply: Recovery,
    },
    (tap, { body }) => setRecovery(tap, body),
  ),
];
