import {
  Challenge,
  ChallengeRequest,
  Enrolled,
  Enrolment,
  EnrolmentOptions,
  EnrolmentStart,
  HardwareKey,
  Invite,
  InviteRequest,
  KeyPageQuery,
  KeyParams,
} from "../../protocol/wire/keys.ts";
import { enrol, enrolmentOptions } from "../../vault/keys/enrol.ts";
import { createInvite, listKeys, removeKey } from "../../vault/keys/manage.ts";
import { issueTapChallenge } from "../../vault/keys/tap.ts";
import { listRoute, type Route, route } from "../route.ts";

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
  route(
    {
      method: "POST",
      path: "/api/webauthn/invites",
      access: "signed",
      action: "key.invite",
      summary: "Make a single-use code that enrols another key",
      body: InviteRequest,
      status: 201,
      reply: Invite,
    },
    (signed, { body }) => createInvite(signed, body),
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
  route(
    {
      method: "DELETE",
      path: "/api/webauthn/credentials/:id",
      access: "signed",
      action: "key.delete",
      summary: "Remove a hardware key",
      params: KeyParams,
      status: 204,
    },
    (signed, { params }) => removeKey(signed, params.id),
  ),
];
