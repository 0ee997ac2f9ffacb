// The files in this folder are the API's wire shapes, as zod schemas. They validate input, give the client its types,
// and generate the OpenAPI document. This one has the pieces that the others share.

import * as z from "zod";
import { ERROR_STATUS, type ErrorCode, VaultError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { joinScopes, SCOPE_LIST_PATTERN, SCOPE_PATTERN, splitScopes } from "../scopes.ts";

/** Marks a refinement whose failure is a 413, not a 400. */
export function tooLarge(message: string): { message: string; params: { tooLarge: true } } {
  return { message, params: { tooLarge: true } };
}

const MAX_PROBLEM_CHARS = 400;

/** Words a limit that has no message of its own, since the console shows these to people. */
function describeLimit(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== "too_small" && issue.code !== "too_big") return undefined;
  const isSmall = issue.code === "too_small";
  const limit = isSmall ? issue.minimum : issue.maximum;
  const bound = `${isSmall ? "at least" : "at most"} ${limit}`;
  if (issue.origin === "string" || issue.origin === "array") {
    if (isSmall && limit === 1) return "must not be empty";
    return `must have ${bound} ${issue.origin === "string" ? "characters" : "items"}`;
  }
  return issue.inclusive === false ? `must be ${isSmall ? "above" : "below"} ${limit}` : `must be ${bound}`;
}

/** Checks input against a schema, and refuses it by naming the field. */
export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown, whole: string): z.output<Schema> {
  const result = schema.safeParse(input, { error: describeLimit });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const field = issue?.path.length ? z.core.toDotPath(issue.path) : whole;
  const cause = issue?.code === "invalid_key" ? issue.issues[0] : issue;
  const code = issue?.code === "custom" && issue.params?.tooLarge ? "too_large" : "bad_request";
  throw new VaultError(code, `${field}: ${cause?.message}`.slice(0, MAX_PROBLEM_CHARS));
}

/** A request body: `salt` is always allowed, and any other unknown key is refused. */
export function body<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.strictObject({
    ...shape,
    salt: z.string().optional().describe("Random text, so that the digest of the body cannot be guessed"),
  });
}

/** A key that a GET returns and a write ignores. */
export const readOnly = z.unknown().optional().meta({ readOnly: true });

export const EmptyBody = body({});

export function name(maxChars: number): z.ZodType<string, string> {
  return z
    .string()
    .refine((text) => text.trim() !== "" && [...text].length <= maxChars, `must be 1 to ${maxChars} characters`)
    .refine((text) => !/\p{Surrogate}/u.test(text), "must be valid Unicode")
    .meta({ minLength: 1, maxLength: maxChars });
}

export function list<Item extends z.ZodType>(item: Item, maxItems: number) {
  return z
    .array(item)
    .refine((items) => items.length <= maxItems, tooLarge(`takes at most ${maxItems} items; send fewer at a time`))
    .meta({ maxItems });
}

export const Id = z.int().min(1);
export const Time = z.int().describe("Unix seconds");
export const Scope = z.string().regex(SCOPE_PATTERN, "must be four lower-case hex digits");

export const ScopeList = z
  .string()
  .regex(SCOPE_LIST_PATTERN, 'must be empty, or four-digit lower-case hex scopes joined by commas, as in "0002,000a"')
  .refine(
    (scopes) => splitScopes(scopes).length <= LIMITS.scopesPerList,
    tooLarge(`takes at most ${LIMITS.scopesPerList} scopes; use a group`),
  )
  .overwrite((scopes) => joinScopes(splitScopes(scopes)));

/** A number in a path or query. */
export const WholeNumber = z
  .string()
  .regex(/^\d{1,15}$/, "must be a whole number")
  .transform(Number);

export const IdParams = z.object({ id: WholeNumber });

export const PageLimit = WholeNumber.refine(
  (limit) => limit >= 1 && limit <= LIMITS.pageItems,
  `must be from 1 to ${LIMITS.pageItems}`,
).default(LIMITS.pageItems);

export const PageQuery = z.object({
  limit: PageLimit,
  offset: WholeNumber.default(0),
  after: WholeNumber.default(0),
});
export type PageQuery = z.output<typeof PageQuery>;

export const ErrorBody = z.object({
  ok: z.literal(false),
  error: z.enum(Object.keys(ERROR_STATUS) as ErrorCode[]),
  message: z.string(),
  reason: z.string().optional(),
  trace_id: z.string().optional(),
  upgrade_url: z.string().optional(),
  request_id: Id.optional().describe("With approval_required and call_denied"),
  approve_url: z.string().optional(),
  note: z.string().optional(),
});
export type ErrorBody = z.output<typeof ErrorBody>;

export const Status = z.object({
  ready: z.boolean(),
  setup_required: z.boolean(),
  sandbox: z.boolean(),
  version: z.string(),
  name: z.string().optional().describe("A hosted vault's slug, or else COVAULT_NAME if it is set"),
  daily_row_quota: z.int().optional().describe("How many rows its database may write in a day, if there is a limit"),
});
export type Status = z.output<typeof Status>;
