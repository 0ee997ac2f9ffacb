// The table of a broker's settings. The checks, the flags of `covault entry broker`, the console's inputs, the approval
// dialog and the manual all read it. To add a setting, give it a row here and a type in ../wire/entries.ts.
//
// It does not use zod, which the console does not carry.

export const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] as const;
export type Method = (typeof METHODS)[number];
export const DEFAULT_METHODS: Method[] = ["GET", "HEAD"];
/** The methods that change nothing at a service that follows HTTP. */
export const SAFE_METHODS: readonly string[] = ["GET", "HEAD", "OPTIONS"];

export const AUTHS = ["header", "basic", "query", "path", "oauth2", "github_app", "aws", "postgres", "ssh"] as const;
export type BrokerAuth = (typeof AUTHS)[number];

/** With these, the vault answers the challenge of a login, and the connection goes straight to the server. */
export function isLogin({ auth }: { auth?: BrokerAuth }): boolean {
  return auth === "postgres" || auth === "ssh";
}

/** Whether HTTP calls pass through the broker. */
export function carriesCalls(broker: { auth?: BrokerAuth }): boolean {
  return broker.auth !== "aws" && !isLogin(broker);
}

/** A request for a tap has this as its `method` if it is for a login. No brokered call can have it. */
export const LOGIN_METHOD = "LOGIN";

/** With `auth: "path"`, this marks the place of the secret in `base_url`. */
export const SECRET_PLACEHOLDER = "{secret}";

export type Format = readonly [pattern: RegExp, problem: string];
export const PATH_FORMAT: Format = [/^\/[^\s?#]{0,200}$/, "must be a path that starts with /"];
export const REF_FORMAT: Format = [/^refs\/[^\s~^:?[\\]{1,200}$/, "must be a full ref, such as refs/heads/agent/*"];
export const PUSH_OPTION_FORMAT: Format = [/^[^\s\p{Cc}]{1,200}$/u, "must be a push option, such as ci.skip"];
export const PARAMETER_FORMAT: Format = [/^[\w$.-]{1,100}$/, "must be the outermost name of a parameter"];
/** The groups are the type, the key and any comment. */
export const HOST_KEY_FORMAT: Format = [
  /^(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp(?:256|384|521)) ([A-Za-z\d+/]+={0,2})(?: ([ -~]*))?$/,
  "must be an Ed25519, ECDSA or RSA public key, as in ssh-ed25519 AAAA…",
];
export const USER_FORMAT: Format = [/^[\w.@\\+$-]{1,100}$/, "must be a user's name, with no * or other pattern"];
const GRAPHQL_NAME = /^[A-Za-z_]\w{0,99}$/;
export const GRAPHQL_FIELD_FORMAT: Format = [GRAPHQL_NAME, "must be the name of a GraphQL field"];
export const MUTATION_FORMAT: Format = [GRAPHQL_NAME, "must be the name of a mutation's field"];

export interface Setting {
  /** What the console calls it. */
  label: string;
  /** What it is, for --help, the editor, the OpenAPI document and the manual. */
  about: string;
  /** The one value of `auth` under which it has a meaning. */
  auth?: BrokerAuth;
  /** That `auth` cannot do without it. */
  required?: true;
  /** It is a rule for calls, so a broker that carries none could not enforce it. */
  limitsCalls?: true;
  /**
   * What its flag takes, as --help shows it. LIST is a list of texts, and FIELD the name of one of the entry's fields.
   * The flag is named after the key. A setting without this has flags and inputs that are written by hand.
   */
  takes?: string;
  /** The form of its text, or of each item of its list. */
  format?: Format;
}

export const BROKER_SETTINGS = {
  field: { label: "Field with the secret", about: "The field that holds the secret", takes: "FIELD" },
  preset: {
    label: "Preset",
    about: "The known service, which tells `covault run --broker` what to set up",
    format: [/^[a-z][a-z\d_-]{0,39}$/, "must be a lower-case name, such as github"],
  },
  preset_revision: {
    label: "Preset's revision",
    about: "The latest revision of the preset's rules that the owner has taken or declined",
    limitsCalls: true,
  },
  base_url: {
    label: "Base URL",
    about: `Where calls go. ${SECRET_PLACEHOLDER} in its path stands for the secret. With aws, the endpoint of STS. With postgres, the connection URL without its password. With ssh, empty`,
    takes: "URL",
  },
  hosts: {
    label: "Further hosts",
    about: "The service's other hosts, which get the secret too, under the same rules",
    limitsCalls: true,
    takes: "LIST",
    format: [
      /^[a-z\d]([a-z\d.-]{0,252})(:\d{1,5})?$/,
      "must be a host's name in lower case, such as uploads.example.com",
    ],
  },
  auth: {
    label: "Send it",
    about: "Where the secret goes, what is minted from it, or what it logs in to (default: header)",
  },

  header: {
    label: "Header",
    about: "The header for the secret (default: Authorization, as a bearer token)",
    auth: "header",
    takes: "NAME",
    format: [/^[\w-]{1,100}$/, "must be the name of a header"],
  },
  prefix: {
    label: "Before the secret",
    about: "What goes before the secret in its header",
    auth: "header",
    takes: "TEXT",
    format: [/^[ -~]{0,100}$/, "must be up to 100 printable ASCII characters"],
  },
  username_field: {
    label: "Field with the user name",
    about: "The field that holds the user name",
    auth: "basic",
    takes: "FIELD",
  },
  username: {
    label: "User name",
    about: "The user whose Basic password the secret is",
    auth: "basic",
    takes: "TEXT",
    format: [/^[^:\p{Cc}]{0,200}$/u, "must be up to 200 characters, with no colon"],
  },
  param: {
    label: "Parameter",
    about: "The query parameter for the secret",
    auth: "query",
    required: true,
    takes: "NAME",
    format: [/^[\w.~-]{1,100}$/, "must be the name of a query parameter"],
  },

  token_url: {
    label: "Token URL",
    about: "Where the secret is traded for access tokens",
    auth: "oauth2",
    required: true,
    takes: "URL",
    format: [/^https?:\/\/[^\s#\\]+$/, "must be an http or https URL"],
  },
  client_id: {
    label: "Client id",
    about: "The client whose secret it is",
    auth: "oauth2",
    required: true,
    takes: "ID",
  },
  scope: { label: "OAuth scope", about: "The scope to ask for (default: the client's)", auth: "oauth2", takes: "TEXT" },
  audience: { label: "Audience", about: "The audience, for a provider that needs one", auth: "oauth2", takes: "TEXT" },
  client_auth: {
    label: "Client authentication",
    about: "How the secret is sent: basic, as a Basic password, or post, in the form (default: basic)",
    auth: "oauth2",
  },

  app_id: {
    label: "App id",
    about: "The app whose private key the secret is",
    auth: "github_app",
    required: true,
    takes: "ID",
    format: [/^[\w.-]{1,100}$/, "must be the app's id or client id"],
  },
  installation_id: {
    label: "Installation id",
    about: "The number that ends the URL of the installation's page",
    auth: "github_app",
    required: true,
    takes: "ID",
  },
  // Without these two, GitHub would give a token for all that the installation has.
  repositories: {
    label: "Repositories",
    about: "The only repositories that its tokens open, without their owner",
    auth: "github_app",
    required: true,
    takes: "LIST",
    format: [/^[\w.-]{1,100}$/, "must be a repository's name, without its owner"],
  },
  permissions: {
    label: "Permissions",
    about: "All that its tokens may do, such as contents=write,issues=read",
    auth: "github_app",
    required: true,
    takes: "LIST",
  },

  key_id_field: {
    label: "Field with the access key's id",
    about: "The field that holds the access key's id",
    auth: "aws",
    required: true,
    takes: "FIELD",
  },
  region: {
    label: "Region",
    about: "The region of STS, such as eu-west-1",
    auth: "aws",
    required: true,
    takes: "NAME",
    format: [/^[a-z\d-]{1,40}$/, "must be a region, such as eu-west-1"],
  },
  role_arn: {
    label: "Role",
    about: "The ARN of the role whose credentials are handed out",
    auth: "aws",
    required: true,
    takes: "ARN",
    format: [/^arn:[\w-]+:iam::\d{12}:role\/[!-~]{1,600}$/, "must be the ARN of a role"],
  },
  external_id: {
    label: "External id",
    about: "The external id, for a role that needs one",
    auth: "aws",
    takes: "ID",
    format: [/^[\w+=,.@:/-]{2,1224}$/, "must be an external id"],
  },
  session_policy: {
    label: "Session policy",
    about: "A policy document, as JSON. Without one, the agent can do all that the role can",
    auth: "aws",
    takes: "FILE",
  },

  host_keys: {
    label: "Host keys",
    about: "The only servers that it logs in to, each by its public key and a name, as in ssh-ed25519 AAAA… web1",
    auth: "ssh",
    required: true,
    takes: "LIST",
    format: HOST_KEY_FORMAT,
  },
  users: {
    label: "Users",
    about: "The only users that it logs in as (default: any)",
    auth: "ssh",
    takes: "LIST",
    format: USER_FORMAT,
  },

  methods: {
    label: "Methods",
    about: `The HTTP methods to allow (default: ${DEFAULT_METHODS.join(",")})`,
    limitsCalls: true,
    takes: "LIST",
  },
  paths: {
    label: "Paths",
    about: "The prefixes to allow after the base URL, by whole segments (default: any)",
    limitsCalls: true,
    takes: "LIST",
    format: PATH_FORMAT,
  },
  git: {
    label: "git",
    about: "Lets git fetch, and push only the refs in `push`, with the options in `push_options`",
    limitsCalls: true,
  },
  archives: { label: "Archives", about: "Lets packed answers pass, which cannot be scrubbed", limitsCalls: true },
  ask: {
    label: "Ask rules",
    about: "A call that matches every key of any one rule needs a tap. With the rule {}, so does a login",
    limitsCalls: true,
  },
} as const satisfies Record<string, Setting>;

export type SettingKey = keyof typeof BROKER_SETTINGS;

/** The table's rows, in order. */
export const SETTING_ROWS = Object.entries(BROKER_SETTINGS) as [SettingKey, Setting][];

/** Says what a setting is, and which `auth` it is for. */
export function describeSetting(key: SettingKey): string {
  const { about, auth }: Setting = BROKER_SETTINGS[key];
  return auth ? `With ${auth}: ${about.charAt(0).toLowerCase()}${about.slice(1)}` : about;
}

/** The settings that name one of the entry's fields, each with the name that it has in this broker. */
export function fieldsNamedBy(broker: { [Key in SettingKey]?: unknown }): [key: SettingKey, name: string][] {
  const naming = SETTING_ROWS.filter(([key, { takes }]) => takes === "FIELD" && broker[key] !== undefined);
  return naming.map(([key]) => [key, String(broker[key])]);
}

/** The header for the secret, and what goes before the secret in it, with the defaults filled in. */
export function headerOf({ header, prefix }: { header?: string; prefix?: string }): { header: string; prefix: string } {
  return { header: header ?? "Authorization", prefix: prefix ?? (header ? "" : "Bearer ") };
}
