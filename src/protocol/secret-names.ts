// The words by which a name, such as a variable's or a flag's, says that its value is a secret. Each caller adds its own
// rule for a name that leaves doubt.

/** These count inside a longer word too, as in `apikey`. */
const WORDS = "key(.?data|.?base)?|secret|token|pass(word|wd|phrase|code)?|pwd|cred(ential)?|cookie|dsn|salt|pepper";
/** These count at the end of a longer word, as in `basicauth`, but not at its start, as in `author`. */
const ENDINGS = "auth(orization)?|sig(nature)?";
/** These count only as whole words. */
const INITIALS = "pw|psk|pin|pat";
/** These count only at the end of a name, since `JWT_ALGORITHM` is a setting. */
const SCHEMES = "jwt|bearer";

const SECRET_LAST_WORD = new RegExp(`(${WORDS}|${ENDINGS}|${SCHEMES}|(^|_)(${INITIALS}))s?(_?\\d{1,2})?$`, "i");
const SECRET_WORD = new RegExp(`${WORDS}|^(${ENDINGS}|${INITIALS})$`, "i");
const LOOKALIKE = /(public|publishable)_?keys?$|(by|com)pass$/i;

/** `dbPassword`, `db.password` and `--db-password` all give DB and PASSWORD. */
export function wordsOf(name: string): string[] {
  const separated = name.replace(/([a-z])([A-Z])/g, "$1_$2");
  return separated.toUpperCase().match(/[A-Z\d]+/g) ?? [];
}

/** Goes by how the name ends, so `private_key` is a secret's name, and `private_key_id` and `token_uri` are not. */
export function isSecretName(name: string): boolean {
  const joined = wordsOf(name).join("_");
  return SECRET_LAST_WORD.test(joined) && !LOOKALIKE.test(joined);
}

/** Whether any part of the name speaks of a secret, as in `KEYFILE` or `TOKEN_FOR_CI`. */
export function mentionsSecret(name: string): boolean {
  return wordsOf(name).some((word) => SECRET_WORD.test(word));
}
