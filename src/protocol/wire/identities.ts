import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { body, Id, name, readOnly, Time } from "./common.ts";

const Claims = z
  .record(name(200), z.union([name(500), z.number(), z.boolean()], "must be text, a number, true or false"))
  .refine((claims) => Object.keys(claims).length <= LIMITS.identityClaims, `takes at most ${LIMITS.identityClaims}`)
  .describe("Each must be in the token, with exactly this value and type");

export const Identity = z.object({
  id: Id,
  agent_id: Id,
  issuer: z.string(),
  audience: z.string(),
  claims: Claims,
  created_at: Time,
});
export type Identity = z.output<typeof Identity>;

export const NewIdentity = body({
  id: readOnly,
  created_at: readOnly,
  agent_id: Id,
  issuer: z
    .string()
    .max(500)
    .regex(/^https?:\/\/[^\s?#\\]+$/, "must be the URL that is in the tokens' iss"),
  audience: name(500).optional().describe("The vault's origin, unless given"),
  claims: Claims,
});
export type NewIdentity = z.output<typeof NewIdentity>;

export const IdentityProof = body({
  jwt: z
    .string()
    .max(LIMITS.identityTokenChars)
    .describe(
      "With `iss`, `aud` and `exp`, and signed with RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384 or EdDSA",
    ),
});

export const JobToken = z.object({ token: z.string().describe("Shown once"), expires_at: Time });
export type JobToken = z.output<typeof JobToken>;

/** What the audit log keeps of the job that got a token. It is the issuer's word. */
export const Job = z.object({
  repository: z.string().optional(),
  ref: z.string().optional(),
  run: z.string().optional(),
  subject: z.string().optional(),
});
export type Job = z.output<typeof Job>;
