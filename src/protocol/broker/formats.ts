// The forms that a broker's typed settings must have. The wire schema is built from them. They are kept apart from it so
// that the console, which does not carry zod, can refuse a mistyped setting before the tap.

export type Format = readonly [pattern: RegExp, problem: string];

/** By the key of the broker that each is for. */
export const KEY_FORMATS = {
  // The region is checked first, because the console makes the base URL of AWS from it.
  region: [/^[a-z\d-]{1,40}$/, "must be a region, such as eu-west-1"],
  base_url: [/^https?:\/\/[^\s?#\\]+$/, "must be an http or https URL with no query"],
  username: [/^[^:\p{Cc}]{0,200}$/u, "must be up to 200 characters, with no colon"],
  param: [/^[\w.~-]{1,100}$/, "must be the name of a query parameter"],
  header: [/^[\w-]{1,100}$/, "must be the name of a header"],
  prefix: [/^[ -~]{0,100}$/, "must be up to 100 printable ASCII characters"],
  token_url: [/^https?:\/\/[^\s#\\]+$/, "must be an http or https URL"],
  app_id: [/^[\w.-]{1,100}$/, "must be the app's id or client id"],
  role_arn: [/^arn:[\w-]+:iam::\d{12}:role\/[!-~]{1,600}$/, "must be the ARN of a role"],
  external_id: [/^[\w+=,.@:/-]{2,1224}$/, "must be an external id"],
} as const satisfies Record<string, Format>;

/** For the items of a broker's lists. */
export const ITEM_FORMATS = {
  path: [/^\/[^\s?#]{0,200}$/, "must be a path that starts with /"],
  repository: [/^[\w.-]{1,100}$/, "must be a repository's name, without its owner"],
  ref: [/^refs\/[^\s~^:?[\\]{1,200}$/, "must be a full ref, such as refs/heads/agent/*"],
  mutation: [/^[A-Za-z_]\w{0,99}$/, "must be the name of a mutation's field"],
} as const satisfies Record<string, Format>;

/** This is AWS's own limit. */
export const SESSION_POLICY_CHARS = 2048;
export const NOT_A_POLICY = "must be a policy document, as JSON text";

export function isJsonObject(text: string): boolean {
  try {
    return JSON.parse(text)?.constructor === Object;
  } catch {
    return false;
  }
}

/** AWS counts white space towards its limit on a policy's size. Text that is no policy is returned as it is. */
export function compactPolicy(text: string): string {
  return isJsonObject(text) ? JSON.stringify(JSON.parse(text)) : text;
}
