// The words that programs and people put at the top of a column, and what each means.

/** A header without its case, accents, spaces and marks: "Login URI" becomes "loginuri". */
export function keyOf(header: string): string {
  return header
    .normalize("NFD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
}

function keys(...lists: string[]): string[] {
  return lists.flatMap((list) => list.split(", ").map(keyOf));
}

/** Headers that always stand for their field. An entry's fields come in this order. */
export const SURE_HEADERS: Record<string, string[]> = {
  name: keys("title, name"),
  username: keys("username, login username, login name, user"),
  password: keys("password, login password"),
  url: keys("url, login uri, website, urls, login url"),
  totp: keys("totp, login totp, otpauth, one-time password, otp"),
  notes: keys("notes, note, extra, notes plain, comments"),
  fields: keys("fields"),
  folder: keys("folder, group, grouping, collections"),
  tags: keys("tags"),
  client: keys("client"),
};

/** Headers that stand for a field if no other column does. The earlier in its list, the better the match. */
const LIKELY_HEADERS: Record<string, string[]> = {
  password: keys(
    "pwd, pw, pass, passwd, passphrase, passcode, passwords, Passwort, Kennwort, mot de passe, mdp, contraseña, clave",
    "senha, palavra-passe, parola d'ordine, wachtwoord, hasło, heslo, lösenord, adgangskode, kodeord, passord",
    "salasana, jelszó, parolă, şifre, пароль, κωδικός, κωδικός πρόσβασης",
  ),
  totp: keys("2fa, mfa, two-factor, authenticator"),
  name: keys(
    "entry name, item name, display name, password name, secret name, credential name, Titel, Bezeichnung, titre, nom",
    "título, nombre, titolo, nome, naam, nazwa, tytuł, název, namn, navn, nimi, név, nume, название, назва, όνομα",
    "service, service name, system, system name, application, app, device, device name, site name, label, item, entry",
    "resource, asset, platform, tool, what, Dienst, Anwendung, Gerät, servicio, aplicación, servizio, serviço, sistema",
    "système, appareil, usługa, tjänst, account, account name, Konto, compte, cuenta, conta, site, server, server name",
    "serveur, servidor, host, hostname, ssid, network, vendor, provider, description, Beschreibung, credential",
    "intitulé, libellé, omschrijving, descripción, descrizione, descrição, issuer",
    "issuer name, nickname, alias, friendly name, caption",
  ),
  username: keys(
    "login, user id, login id, logon, user login, Benutzername, Benutzer, Nutzername, Anmeldename, nom d'utilisateur",
    "utilisateur, identifiant, nombre de usuario, usuario, nome utente, utente, nome de usuário, nome de utilizador",
    "utilizador, gebruikersnaam, gebruiker, inlognaam, nazwa użytkownika, użytkownik, uživatelské jméno, uživatel",
    "användarnamn, användare, brugernavn, brukernavn, käyttäjätunnus, käyttäjänimi, felhasználónév, utilizator",
    "kullanıcı adı, логин, логін, имя пользователя, пользователь, όνομα χρήστη, username/email, email/username",
    "email, email address, courriel, correo, correo electrónico, account, account name",
  ),
  url: keys(
    "uri, link, web, web address, website url, website address, site url, login page, Webseite, Internetadresse",
    "site web, site internet, lien, sitio web, página web, enlace, sito web, sito, strona, adres url, webbplats",
    "hjemmeside, nettsted, verkkosivu, сайт, ссылка, site, sitio",
  ),
  notes: keys(
    "comment, remarks, remark, memo, Notizen, Notiz, Bemerkung, Bemerkungen, Kommentar, Anmerkungen, remarques",
    "remarque, commentaire, commentaires, notas, nota, comentarios, observaciones, observações, commenti, notities",
    "opmerkingen, opmerking, notatki, uwagi, poznámky, poznámka, anteckningar, noter, notater, заметки, description",
    "Beschreibung, omschrijving, descripción, descrizione, descrição, additional info, additional information",
  ),
  folder: keys(
    "folder name, password folder, password folder name, category, password category, vault, Ordner, Gruppe, Kategorie",
    "dossier, groupe, catégorie, carpeta, grupo, categoría, cartella, gruppo, pasta, groep, kategoria",
    "složka, mapp, mappe, папка",
  ),
  client: keys(
    "client name, organization, organization name, organisation, organisation name, customer, customer name, company",
    "company name, Kunde, Kundenname, Mandant, Firma, société, entreprise, cliente, empresa, azienda, klant, bedrijf",
    "klient, kund, asiakas, клиент",
  ),
};

/** Longer headers, such as "Admin password" and "TOTP secret". They match after the lists above. */
const LIKELY_PATTERNS: Record<string, RegExp> = {
  password:
    /^(?!old|previous|last|has|alte?s|ancien).*(password|passwort|kennwort|wachtwoord)$|^(motdepasse|contrasena)/,
  totp: /^(t?otp|2fa|mfa|twofactor|authenticator)(auth)?(secret|seed|key|secretkey|code|token|url|uri|schlussel)$/,
  username: /(username|benutzername)$|^adminuser$/,
};

/** A header such as "Record title" or "App name", but not one for the name of a person or of something else. */
const SOME_NAME = /(title|label|(app|application|record|website|web|shop|product|project|tool|vendor|provider)name)$/;

/** Whether a column may name the entries of a table in which no other does. */
export function mayNameEntries(header: string): boolean {
  return SOME_NAME.test(keyOf(header));
}

/** Secrets other than a password. Such a column keeps its own name. */
const OTHER_SECRET =
  /^(key|value|pin(code)?|(cc|card)number|schlussel|cle(api)?)$|(secret|token|(api|access|secret|private|licen[cs]e|product|shared)key|accesscode|apischlussel)$/;

/** The fields that a header may stand for, in the order in which they choose their column. */
export const LIKELY_FIELDS = Object.keys(LIKELY_HEADERS);

export function sureFieldOf(header: string): string | undefined {
  const key = keyOf(header);
  return Object.keys(SURE_HEADERS).find((field) => SURE_HEADERS[field]?.includes(key));
}

/** How well a header matches a field: 0 is best, and Infinity is not at all. A remark in brackets does not count. */
export function distanceTo(field: string, header: string): number {
  const key = keyOf(header.replace(/\([^()]*\)/g, ""));
  const words = [...(SURE_HEADERS[field] ?? []), ...(LIKELY_HEADERS[field] ?? [])];
  if (words.includes(key)) return words.indexOf(key);
  return LIKELY_PATTERNS[field]?.test(key) ? words.length : Infinity;
}

const KNOWN_WORDS = new Map(
  [SURE_HEADERS, LIKELY_HEADERS]
    .flatMap((table) => Object.entries(table))
    .flatMap(([field, words]) => words.map((word) => [word, field] as const))
    .reverse(),
);

/** What a header would mean if it stood alone: a field, "secret", or nothing that we know. */
export function meaningOf(header: string): string | undefined {
  const key = keyOf(header.replace(/\([^()]*\)/g, ""));
  const field = KNOWN_WORDS.get(key) ?? Object.keys(LIKELY_PATTERNS).find((field) => LIKELY_PATTERNS[field]?.test(key));
  return field ?? (OTHER_SECRET.test(key) ? "secret" : undefined);
}

export function isSecret(meaning: string | undefined): boolean {
  return meaning === "password" || meaning === "totp" || meaning === "secret";
}
