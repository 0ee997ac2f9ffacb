import * as z from "zod";
import { body } from "./common.ts";

const Base64 = z.base64().max(16_384);

export const PostgresChallenge = body({
  auth: z.literal("postgres"),
  base_url: z.string().max(2000).describe("The entry's, as it was when the caller connected to it"),
  nonce: z
    .string()
    .regex(/^[\w+/=-]{16,128}$/, "must be 16 to 128 characters of base64")
    .describe("The client's nonce"),
  channel_binding: z.union([z.enum(["none", "not_offered"]), z.strictObject({ certificate_hash: z.base64().max(88) })]),
  server_first: z.string().max(1000).describe("The server's first message of SCRAM"),
});
export type PostgresChallenge = z.output<typeof PostgresChallenge>;

export const PostgresProof = z.object({
  client_final: z.string().describe("The client's last message of SCRAM, with the proof"),
  server_final_sha256: z.string().describe("Of the last message that the true server sends, in hex"),
});
export type PostgresProof = z.output<typeof PostgresProof>;

export const SshChallenge = body({
  auth: z.literal("ssh"),
  data: Base64.describe("What ssh asks its agent to sign"),
  session: z
    .strictObject({ host_key: Base64, id: Base64, signature: Base64, is_forwarded: z.boolean() })
    .optional()
    .describe("What ssh told its agent in session-bind@openssh.com"),
});
export type SshChallenge = z.output<typeof SshChallenge>;

export const SshProof = z.object({ signature: z.string().describe("In SSH's format, as base64") });
export type SshProof = z.output<typeof SshProof>;

export const LoginChallenge = z.discriminatedUnion("auth", [PostgresChallenge, SshChallenge]);
export type LoginChallenge = z.output<typeof LoginChallenge>;

export const LoginProof = z.union([PostgresProof, SshProof]);
export type LoginProof = z.output<typeof LoginProof>;

/** Where an agent logs in, and as whom. */
export const Login = z.object({
  auth: z.enum(["postgres", "ssh"]),
  user: z.string(),
  server: z.string().describe("Its host and port, or else its key's fingerprint, after any name that the key has"),
});
export type Login = z.output<typeof Login>;
