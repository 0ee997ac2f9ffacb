// Puts a broker's settings into words, for the approval dialog and the entry's page.
import { gitServiceOf } from "../../src/protocol/broker/git-service.ts";
import { presetNamed } from "../../src/protocol/broker/presets.ts";
import {
  DEFAULT_METHODS,
  headerOf,
  isLogin,
  SAFE_METHODS,
  SECRET_PLACEHOLDER,
  SETTING_ROWS,
  type SettingKey,
} from "../../src/protocol/broker/settings.ts";
import type { Broker } from "../../src/protocol/wire/entries.ts";
import { askRuleFacts } from "./ask-rules.ts";
import { quote, replaceControlChars } from "./format.ts";
import { IN_LOGIN_SENTENCES, loginFacts } from "./logins.ts";
import { type Facts, IN_MINTING_SENTENCES, mintingFacts, parsedUrl } from "./minting.ts";

export { loginWarnings, oldKeyWarnings } from "./logins.ts";

/** The settings that the sentences here and in minting.ts cover. Every other one is listed, so none is approved unseen. */
const IN_SENTENCES: readonly SettingKey[] = [
  "field",
  "preset",
  "preset_revision",
  "base_url",
  "hosts",
  "auth",
  "header",
  "prefix",
  "username",
  "username_field",
  "param",
  "methods",
  "paths",
  "git",
  "archives",
  "ask",
  ...IN_MINTING_SENTENCES,
];

export function brokerFacts(given: Broker): Facts {
  // A parked change is shown as its maker wrote it, before the vault has filled in the default.
  const broker = { ...given, base_url: given.base_url ?? "" };
  if (isLogin(broker)) return [...loginFacts(broker), ...listedSettings(broker, IN_LOGIN_SENTENCES)];

  const minting = mintingFacts(broker);
  const facts = [...minting, ...listedSettings(broker, IN_SENTENCES)];
  if (broker.auth !== "aws") {
    const secret = minting.length > 0 ? "the token" : quote(broker.field);
    facts.push(
      ["Broker", `Sends ${secret} to ${destination(broker)}.`],
      ...hostFacts(broker, secret),
      ["Calls", callsInWords(broker)],
      ...askRuleFacts(broker),
      ...gitFacts(broker),
      ["Archives", broker.archives ? "Pass whole, and are not searched for the secret." : "Are refused."],
    );
  }
  if (broker.preset || broker.preset_revision !== undefined) facts.push(["Preset", presetInWords(broker)]);
  return facts;
}

function hostFacts({ hosts = [] }: Broker, secret: string): Facts {
  if (hosts.length === 0) return [];
  return [["Further hosts", `Sends ${secret} to ${replaceControlChars(hosts.join(", "))} too, under the same rules.`]];
}

function presetInWords({ preset, preset_revision }: Broker): string {
  const name = preset ? (presetNamed(preset)?.label ?? quote(preset)) : "None";
  return preset_revision === undefined ? name : `${name}, last reviewed at revision ${preset_revision}`;
}

function listedSettings(broker: Broker, said: readonly SettingKey[]): Facts {
  const rows = SETTING_ROWS.filter(([key]) => broker[key] !== undefined && !said.includes(key));
  return rows.map(([key, { label }]) => [label, valueInWords(broker[key])]);
}

function valueInWords(value: unknown): string {
  if (typeof value === "string") return quote(value);
  return replaceControlChars(Array.isArray(value) ? value.join(", ") : JSON.stringify(value));
}

/** The same facts as one paragraph, for a list of many entries. */
export function brokerInWords(broker: Broker): string {
  const sentences = brokerFacts(broker).map(([label, text]) => `${label}: ${text.replace(/\.?$/, ".")}`);
  return sentences.join(" ");
}

function destination(broker: Broker): string {
  const url = parsedUrl(broker.base_url);
  return `${url.replace(encodeURI(SECRET_PLACEHOLDER), SECRET_PLACEHOLDER)} ${placeOfSecret(broker)}`;
}

function placeOfSecret(broker: Broker): string {
  const { auth = "header", username = "", username_field, param = "" } = broker;
  switch (auth) {
    case "aws":
    case "postgres":
    case "ssh":
    case "oauth2":
    case "github_app":
    case "header": {
      const { header, prefix } = headerOf(broker);
      const place = `in the header ${quote(header)}`;
      return prefix ? `${place}, after ${quote(prefix)}` : place;
    }
    case "basic": {
      const user = username_field === undefined ? quote(username) : `named in the field ${quote(username_field)}`;
      return `as the Basic password of the user ${user}`;
    }
    case "query":
      return `in the query parameter ${quote(param)}`;
    case "path":
      return `in the path, in place of ${SECRET_PLACEHOLDER}`;
  }
}

export function callsInWords({ methods = DEFAULT_METHODS, paths }: Broker): string {
  if (paths?.length === 0) return "None, because no path is allowed.";
  const where = paths ? `under ${paths.join(", ")}` : "on any path";
  return replaceControlChars(`${methods.join(", ")}, ${where}.`);
}

const LIKE_GIT_SERVER = /\bgit|forge|bitbucket|codeberg|dev\.azure|huggingface/i;

/** Without a git rule, a push is one more POST that "Calls" covers. It is spelled out where git is to be expected. */
function gitFacts(broker: Broker): Facts {
  const expectsGit = broker.git || presetNamed(broker.preset)?.settings.git || LIKE_GIT_SERVER.test(broker.base_url);
  return expectsGit ? [["git", gitInWords(broker)]] : [];
}

function gitInWords(broker: Broker): string {
  if (!broker.git) {
    // A push is a POST, so without a rule nothing limits its refs.
    const allowsPost = broker.methods?.includes("POST");
    return allowsPost ? "No rule. If this is a git server, any ref may be pushed." : "May not push.";
  }
  const sentences = [gitRuleInWords(broker.git), ...pushOptionsInWords(broker.git)];

  // Under some presets git has a host of its own, which gets the secret too.
  const gitDestination = destination(gitServiceOf(broker));
  if (gitDestination !== destination(broker)) sentences.push(`For git, the secret goes to ${gitDestination}.`);

  const allowsWrites = broker.methods?.some((method) => !SAFE_METHODS.includes(method));
  if (allowsWrites) sentences.push("Other calls to the service may still change refs.");
  return sentences.join(" ");
}

function gitRuleInWords({ push = [], ask }: NonNullable<Broker["git"]>): string {
  if (push.length === 0) {
    return ask ? "May fetch. Every push needs a tap. May not delete a ref." : "May fetch, and may not push.";
  }
  const others = ask ? " A push to any other ref needs a tap." : "";
  return `May fetch, and push to ${replaceControlChars(push.join(", "))}, even by force.${others} May not delete a ref.`;
}

function pushOptionsInWords({ push = [], push_options = [], ask }: NonNullable<Broker["git"]>): string[] {
  const others = ask ? "needs a tap" : "is refused";
  if (push_options.length === 0) return push.length > 0 ? [`A push with an option ${others}.`] : [];
  return [`A push may have the options ${replaceControlChars(push_options.join(", "))}. With any other, it ${others}.`];
}
