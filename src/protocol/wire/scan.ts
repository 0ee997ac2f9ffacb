import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { DIGEST_BYTES } from "../scan.ts";
import { body, Id, tooLarge } from "./common.ts";

export const ScanShapes = z.object({
  shapes: z
    .array(z.tuple([z.int(), z.int(), z.int(), z.int()]))
    .describe(
      "Each is a length in UTF-16 code units, and the numbers of white space characters, double quotes, and other characters that are not ASCII letters or digits. Sorted, without repeats",
    ),
});
export type ScanShapes = z.output<typeof ScanShapes>;

const DIGEST_HEX_CHARS = 2 * DIGEST_BYTES;

export const ScanDigests = body({
  digest_salt: z.string().regex(/^[\w-]{16,64}$/, "must be 16 to 64 characters of base64url"),
  digests: z
    .string()
    .regex(/^[\da-f]*$/, "must be lower-case hex")
    .refine((hex) => hex.length % DIGEST_HEX_CHARS === 0, `must have ${DIGEST_HEX_CHARS} digits for each digest`)
    .refine(
      (hex) => hex.length <= LIMITS.scanDigestsPerRequest * DIGEST_HEX_CHARS,
      tooLarge(`takes at most ${LIMITS.scanDigestsPerRequest} digests; send fewer at a time`),
    )
    .describe(
      `In hex, one after another. Each is the first ${DIGEST_BYTES} bytes of the SHA-256 of the salt, a line feed and a piece of text. A value is compared whole, without the white space around it, and with LF for CRLF`,
    ),
});
export type ScanDigests = z.output<typeof ScanDigests>;

export const ScanMatches = z.object({
  matches: z.array(z.object({ digest: z.string(), entry_id: Id, entry_name: z.string(), field: z.string() })),
});
export type ScanMatches = z.output<typeof ScanMatches>;
