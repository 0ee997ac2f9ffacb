import * as z from "zod";
import { ACCESS_LEVELS, isJsonObject, NOT_A_POLICY, SESSION_POLICY_CHARS } from "../broker/minting.ts";
import {
  AUTHS,
  BROKER_SETTINGS,
  describeSetting,
  GRAPHQL_FIELD_FORMAT,
  METHODS,
  MUTATION_FORMAT,
  PARAMETER_FORMAT,
  PATH_FORMAT,
  PUSH_OPTION_FORMAT,
  REF_FORMAT,
  type Setting,
  type SettingKey,
} from "../broker/settings.ts";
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

const Methods = z.array(z.enum(METHODS)).min(1).max(METHODS.length);
const Paths = list(z.string().regex(...PATH_FORMAT), 50);

export const AskRule = z
  .strictObject({
    methods: Methods.optional(),
    paths: Paths.refine((paths) => paths.length > 0, "must name a path, or be left out")
      .optional()
      .describe(
        "Prefixes after base_url, by whole segments. * stands for any text in a segment, and ** for any segments",
      ),
    graphql: z.literal("mutation").optional(),
    graphql_fields: list(z.string().regex(...GRAPHQL_FIELD_FORMAT), 100)
      .refine((names) => names.length > 0, "must name a field, or be left out")
      .optional()
      .describe("Only a GraphQL request that selects one of these, at any depth, matches"),
    slash_command: z
      .literal(true)
      .optional()
      .describe("Only a call with a parameter that has a line such as /merge matches"),
    except_paths: Paths.optional().describe("Prefixes under which the rule does not match"),
    except_routes: list(z.string().regex(...PATH_FORMAT), 200)
      .optional()
      .describe("Whole paths on which the rule does not match"),
    except_parameters: list(z.string().regex(...PARAMETER_FORMAT), 200)
      .optional()
      .describe("A call whose query and body set only these does not match"),
    except_mutations: list(z.string().regex(...MUTATION_FORMAT), 100)
      .optional()
      .describe("A call that runs only these mutations does not match"),
  })
  .refine((rule) => rule.graphql || !rule.except_mutations, 'except_mutations needs graphql: "mutation"');
export type AskRule = z.output<typeof AskRule>;

/** The text of a broker's setting, or of one item of it, in the form that the table of settings gives. */
function text(key: SettingKey): z.ZodString {
  const { format }: Setting = BROKER_SETTINGS[key];
  return format ? z.string().regex(...format) : z.string();
}

/** Gives each of a broker's keys its description from the table. */
function described<Shape extends Record<string, z.ZodType>>(shape: Shape): Shape {
  const keys = Object.entries(shape).map(([key, type]) => [key, type.describe(describeSetting(key as SettingKey))]);
  return Object.fromEntries(keys);
}

export const Broker = z.strictObject(
  described({
    // Programs expect every broker to have this, so one that needs none has it empty.
    base_url: text("base_url").max(2000).default(""),
    hosts: list(text("hosts"), 10).optional(),
    field: text("field"),
    auth: z.enum(AUTHS).optional(),
    username: text("username").optional(),
    username_field: text("username_field").optional(),
    param: text("param").optional(),
    client_id: name(500).optional(),
    token_url: text("token_url").max(2000).optional(),
    scope: name(2000).optional(),
    audience: name(500).optional(),
    client_auth: z.enum(["basic", "post"]).optional(),
    app_id: text("app_id").optional(),
    installation_id: Id.optional(),
    repositories: list(text("repositories"), 500)
      .refine((names) => names.length > 0, "must name a repository")
      .optional(),
    permissions: z
      .record(z.string().regex(/^[a-z_]{1,60}$/, "must be the name of a permission"), z.enum(ACCESS_LEVELS))
      .refine((permissions) => Object.keys(permissions).length > 0, "must name a permission")
      .optional(),
    key_id_field: text("key_id_field").optional(),
    role_arn: text("role_arn").optional(),
    region: text("region").optional(),
    session_policy: z.string().max(SESSION_POLICY_CHARS).refine(isJsonObject, NOT_A_POLICY).optional(),
    external_id: text("external_id").optional(),
    host_keys: list(text("host_keys").max(3000), LIMITS.hostKeys)
      .refine((keys) => keys.length > 0, "must name a server's key")
      .optional(),
    users: list(text("users"), 100)
      .refine((names) => names.length > 0, "must name a user, or be left out")
      .optional(),
    header: text("header")
      .refine((header) => !HOP_BY_HOP.test(header), "cannot be a header that describes the connection")
      .optional(),
    prefix: text("prefix").optional(),
    methods: Methods.optional(),
    paths: Paths.optional(),
    preset: text("preset").optional(),
    preset_revision: z.int().min(0).max(1000).optional(),
    archives: z.boolean().optional(),
    git: z
      .strictObject({
        push: list(z.string().regex(...REF_FORMAT), 50)
          .optional()
          .describe("The refs that may be pushed. A * stands for any text"),
        push_options: list(z.string().regex(...PUSH_OPTION_FORMAT), 50)
          .optional()
          .describe("The options that a push may have. A * stands for any text"),
        ask: z
          .boolean()
          .optional()
          .describe("A push with any other ref or option needs a tap, in place of being refused"),
      })
      .optional(),
    ask: list(AskRule, LIMITS.askRules).optional(),
  } satisfies Record<SettingKey, z.ZodType>),
);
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
  public_key: z.string().optional().describe("Of the key that logs in to SSH, as a line for authorized_keys"),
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
    .describe(
      "The readable field `url` has more than a host and a short path, so reading it counts as seeing a secret. Shown to admins alone",
    ),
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
  public_key: readOnly,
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

const MakeKey = z.literal(true).optional().describe("Has the vault make an SSH key, in the field that `broker` names");

export const EntryCreation = NewEntry.extend({ make_key: MakeKey });
export type EntryCreation = z.output<typeof EntryCreation>;

export const EntryUpdate = body({
  ...ignored,
  version: ExpectedVersion,
  name: EntryName.optional(),
  scopes: ScopeList.optional(),
  ...settings,
  fields: Fields.optional(),
  make_key: MakeKey,
  rotated: list(z.string(), LIMITS.fieldsPerEntry)
    .optional()
    .describe("Names hardware-only fields that hold new values, and none that the entry had before"),
});
export type EntryUpdate = z.output<typeof EntryUpdate>;

export const ScopesUpdate = body({ scopes: ScopeList, version: ExpectedVersion });

const EntryIds = list(Id, LIMITS.entriesAtOnce)
  .refine((ids) => ids.length > 0, "must name an entry")
  .describe("All of them are changed, or none");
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
