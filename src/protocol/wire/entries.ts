import * as z from "zod";
import { ITEM_FORMATS, isJsonObject, KEY_FORMATS, NOT_A_POLICY, SESSION_POLICY_CHARS } from "../broker/formats.ts";
import { HOP_BY_HOP } from "../headers.ts";
import { LIMITS } from "../limits.ts";
import { body, Id, list, name, PageQuery, readOnly, ScopeList, Time } from "./common.ts";

export const FieldKind = z.enum(["plain", "use_only", "l3"]);
export type FieldKind = z.output<typeof FieldKind>;

export const FieldValue = z.union(
  [
    z.string(),
    z.strictObject({ use_only: z.literal(true), value: z.string().optional() }),
    z.strictObject({ tier: z.literal("L3"), ciphertext: z.string() }),
  ],
  'must be a string, {"use_only": true, "value": "…"} or {"tier": "L3", "ciphertext": "…"}',
);
export type FieldValue = z.output<typeof FieldValue>;

const Fields = z.record(name(LIMITS.fieldNameChars), FieldValue);
export type Fields = z.output<typeof Fields>;

const L3Context = z
  .string()
  .regex(/^[\w-]{1,64}$/, "must be up to 64 characters of base64url")
  .describe("Random, and set once. The browser binds the entry's L3 fields to it");

const Methods = z
  .array(z.enum(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]))
  .min(1)
  .max(7);
const Paths = list(z.string().regex(...ITEM_FORMATS.path), 50);

export const AskRule = z
  .strictObject({
    methods: Methods.optional(),
    paths: Paths.refine((paths) => paths.length > 0, "must name a path, or be left out")
      .optional()
      .describe("Prefixes after base_url, by whole segments. A segment * stands for any one segment"),
    graphql: z.literal("mutation").optional(),
    except_paths: Paths.optional().describe("Prefixes under which the rule does not match"),
    except_mutations: list(z.string().regex(...ITEM_FORMATS.mutation), 100)
      .optional()
      .describe("A call that runs only these mutations does not match"),
  })
  .refine((rule) => rule.graphql || !rule.except_mutations, 'except_mutations needs graphql: "mutation"');
export type AskRule = z.output<typeof AskRule>;

export const Broker = z.strictObject({
  base_url: z
    .string()
    .max(2000)
    .regex(...KEY_FORMATS.base_url),
  field: z.string().describe("The field that holds the secret"),
  auth: z
    .enum(["header", "basic", "query", "path", "oauth2", "github_app", "aws"])
    .optional()
    .describe("Where the secret goes, a header unless given; or what is minted from it"),
  username: z
    .string()
    .regex(...KEY_FORMATS.username)
    .optional()
    .describe("With basic: the user name"),
  username_field: z.string().optional().describe("With basic: the field that holds the user name"),
  param: z
    .string()
    .regex(...KEY_FORMATS.param)
    .optional()
    .describe("With query: the parameter for the secret"),
  client_id: name(500).optional().describe("With oauth2: the client whose secret the field is"),
  token_url: z
    .string()
    .max(2000)
    .regex(...KEY_FORMATS.token_url)
    .optional()
    .describe("With oauth2"),
  scope: name(2000).optional().describe("With oauth2"),
  audience: name(500).optional().describe("With oauth2, for a provider that asks for one"),
  client_auth: z.enum(["basic", "post"]).optional().describe("With oauth2: how the secret is sent. Basic unless given"),
  app_id: z
    .string()
    .regex(...KEY_FORMATS.app_id)
    .optional()
    .describe("With github_app: the app whose private key the field is"),
  installation_id: Id.optional().describe("With github_app"),
  repositories: list(z.string().regex(...ITEM_FORMATS.repository), 500)
    .refine((names) => names.length > 0, "must name a repository")
    .optional()
    .describe("With github_app: the only repositories that its tokens open"),
  permissions: z
    .record(z.string().regex(/^[a-z_]{1,60}$/, "must be the name of a permission"), z.enum(["read", "write", "admin"]))
    .refine((permissions) => Object.keys(permissions).length > 0, "must name a permission")
    .optional()
    .describe("With github_app: the only permissions that its tokens have"),
  key_id_field: z.string().optional().describe("With aws: the field that holds the access key's id"),
  role_arn: z
    .string()
    .regex(...KEY_FORMATS.role_arn)
    .optional()
    .describe("With aws. base_url is the endpoint of STS"),
  region: z
    .string()
    .regex(...KEY_FORMATS.region)
    .optional()
    .describe("With aws: the region of that endpoint"),
  session_policy: z
    .string()
    .max(SESSION_POLICY_CHARS)
    .refine(isJsonObject, NOT_A_POLICY)
    .optional()
    .describe("With aws: narrows what the role allows"),
  external_id: z
    .string()
    .regex(...KEY_FORMATS.external_id)
    .optional()
    .describe("With aws, for a role that asks for one"),
  header: z
    .string()
    .regex(...KEY_FORMATS.header)
    .refine((header) => !HOP_BY_HOP.test(header), "cannot be a header that describes the connection")
    .optional()
    .describe('Unless given, Authorization with the prefix "Bearer "'),
  prefix: z
    .string()
    .regex(...KEY_FORMATS.prefix)
    .optional(),
  methods: Methods.optional().describe("GET and HEAD unless given"),
  paths: Paths.optional().describe("Prefixes after base_url, by whole segments"),
  preset: z
    .string()
    .regex(/^[a-z][a-z\d_-]{0,39}$/, "must be a lower-case name, such as github")
    .optional()
    .describe("Tells `covault run --broker` which tools to set up"),
  archives: z.boolean().optional().describe("Lets packed answers pass, which cannot be scrubbed"),
  git: z
    .strictObject({
      push: list(z.string().regex(...ITEM_FORMATS.ref), 50)
        .optional()
        .describe("The refs that may be pushed. A * stands for any text"),
      ask: z.boolean().optional().describe("A push to any other ref needs a tap, in place of being refused"),
    })
    .optional()
    .describe("Lets git fetch, and push only the refs in `push`"),
  ask: list(AskRule, LIMITS.askRules).optional().describe("A call that matches every key of any one rule needs a tap"),
});
export type Broker = z.output<typeof Broker>;

const settings = {
  l3_context: L3Context.optional(),
  broker: Broker.nullable().optional(),
  canary: z.boolean().optional().describe("A decoy: any token but an admin's that singles it out is locked"),
};

const entryHead = {
  id: Id,
  name: z.string(),
  scopes: z.string(),
  scope_names: z.array(z.string()).describe("In the order of `scopes`. A scope with no name stands for itself"),
  former_scopes: z.array(z.string()).optional().describe("Those of `scopes` that belonged to agents since deleted"),
  version: z.int(),
  created_at: Time,
  updated_at: Time,
  l3_context: L3Context.optional(),
  broker: Broker.optional(),
  canary: z.literal(true).optional().describe("Shown to admins alone"),
};

export const Entry = z.object({ ...entryHead, fields: Fields });
export type Entry = z.output<typeof Entry>;

const fieldNames = {
  field_names: z.array(z.string()),
  field_kinds: z.array(FieldKind).describe("In the order of `field_names`"),
};

export const EntryMeta = z.object({
  ...entryHead,
  ...fieldNames,
  url_may_hold_secret: z
    .literal(true)
    .optional()
    .describe("The readable field `url` has more than a host and a short path. Shown to admins alone"),
});
export type EntryMeta = z.output<typeof EntryMeta>;

export const AnyEntry = z.union([Entry, EntryMeta]);
export type AnyEntry = z.output<typeof AnyEntry>;

export const TrashedEntry = EntryMeta.extend({ deleted_at: Time, erased_at: Time });
export type TrashedEntry = z.output<typeof TrashedEntry>;

export const EntryVersion = z.object({
  version: z.int(),
  current: z.boolean(),
  name: z.string(),
  ...fieldNames,
  changed: z.array(z.string()).describe("The fields that this version added, changed or removed"),
  agent_id: Id.nullable(),
  created_at: Time,
});
export type EntryVersion = z.output<typeof EntryVersion>;

const ignored = {
  id: readOnly,
  scope_names: readOnly,
  former_scopes: readOnly,
  created_at: readOnly,
  updated_at: readOnly,
  field_names: readOnly,
  field_kinds: readOnly,
  url_may_hold_secret: readOnly,
};
const EntryName = name(LIMITS.entryNameChars);
const ExpectedVersion = Id.optional().describe("Makes the write a 409 if the entry has changed since this version");

export const NewEntry = body({
  ...ignored,
  version: readOnly,
  name: EntryName,
  scopes: ScopeList.optional(),
  ...settings,
  fields: Fields,
});
export type NewEntry = z.output<typeof NewEntry>;

export const EntryUpdate = body({
  ...ignored,
  version: ExpectedVersion,
  name: EntryName.optional(),
  scopes: ScopeList.optional(),
  ...settings,
  fields: Fields.optional(),
  rotated: list(z.string(), LIMITS.fieldsPerEntry)
    .optional()
    .describe("Names hardware-only fields that hold new values, and none that the entry had before"),
});
export type EntryUpdate = z.output<typeof EntryUpdate>;

export const ScopesUpdate = body({ scopes: ScopeList, version: ExpectedVersion });

const EntryIds = list(Id, LIMITS.entriesAtOnce).refine((ids) => ids.length > 0, "must name an entry");
export const Sharing = body({
  entry_ids: EntryIds,
  add: ScopeList.optional().describe("The scopes that each entry gains"),
  remove: ScopeList.optional().describe("The scopes that each entry loses"),
});
export type Sharing = z.output<typeof Sharing>;
export const Trashing = body({ entry_ids: EntryIds });
export const ChangedEntries = z.object({ changed: z.array(Id).describe("The others were already as asked") });
export type ChangedEntries = z.output<typeof ChangedEntries>;

export const Rollback = body({ to_version: Id, version: ExpectedVersion });
export type Rollback = z.output<typeof Rollback>;
export const Reveal = body({ version: Id.optional().describe("A version from the entry's history") });
export const Import = body({ entries: list(NewEntry, LIMITS.importEntries) });
export const Imported = z.object({ ids: z.array(Id) });
export const Resolve = body({ refs: list(z.string(), LIMITS.resolveRefs) });
export const Resolved = z.object({ values: z.record(z.string(), z.string()) });
export const Totp = z.object({ code: z.string(), expires_in: z.int() });

export const ViewQuery = z.object({ view: z.enum(["full", "meta"]).default("full") });
export type View = z.output<typeof ViewQuery>["view"];

export const ListQuery = PageQuery.extend({ ...ViewQuery.shape, name: z.string().optional() });
export type ListQuery = z.output<typeof ListQuery>;

export const SearchQuery = PageQuery.extend({
  ...ViewQuery.shape,
  q: z.string("is required").min(1, "must not be empty").max(LIMITS.searchChars),
});
export type SearchQuery = z.output<typeof SearchQuery>;

export const DeleteQuery = z.object({ purge: z.enum(["true", "false"]).default("false") });

/** As AWS's SDKs expect them from a container's credential endpoint. */
export const AwsCredentials = z.object({
  AccessKeyId: z.string(),
  SecretAccessKey: z.string(),
  Token: z.string(),
  Expiration: z.string(),
});
export type AwsCredentials = z.output<typeof AwsCredentials>;

export const TrialCall = body({
  method: z.string().regex(/^[A-Z]{1,10}$/, "must be a method in capitals, such as POST"),
  path: z.string().regex(/^\/[^\s#]{0,2000}$/, "must be a path that starts with /, with any query"),
  body: z.string().optional().describe("The call's body, as JSON text"),
});
export type TrialCall = z.output<typeof TrialCall>;

export const TrialOutcome = z.object({
  outcome: z.enum(["passes", "asks", "refused"]),
  rules: z.array(z.int()).optional().describe("If it asks: the positions in `ask` of the rules that match, from 0"),
  reason: z.string().optional().describe("If it is refused"),
  message: z.string().optional().describe("If it is refused"),
});
export type TrialOutcome = z.output<typeof TrialOutcome>;

export const ExportTicket = z.object({ ticket: z.string(), expires_at: Time });
export type ExportTicket = z.output<typeof ExportTicket>;
export const ExportRequest = body({ ticket: z.string().max(512), after: z.int().min(0).optional() });
export const ExportPage = z.object({ entries: z.array(Entry), next_after: Id.nullable() });
export type ExportPage = z.output<typeof ExportPage>;
