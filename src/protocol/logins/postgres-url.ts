// Reads the `base_url` of a Postgres login. It is a connection URL as libpq takes it, without the password.

const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
const BINDING_MODES = ["disable", "prefer", "require"] as const;

/** The relay obeys these. */
const TLS_PARAMETERS = ["sslmode", "sslrootcert", "channel_binding"];

/**
 * These mean something to the client alone, and are passed on to it. Any other is refused, since it might name another
 * server, hold a secret, or ask for protection that the relay would not give.
 */
const CLIENT_PARAMETERS = [
  ...["application_name", "client_encoding", "connect_timeout", "options", "target_session_attrs"],
  ...["search_path", "statement_timeout", "timezone", "supa"],
  // Prisma's.
  ...["schema", "pgbouncer", "connection_limit", "pool_timeout", "socket_timeout", "statement_cache_size"],
];

export interface PostgresUrl {
  user: string;
  /** An IPv6 address has no brackets. */
  host: string;
  port: number;
  /** The user's name, unless the URL gives another. */
  database: string;
  sslmode: (typeof SSL_MODES)[number];
  sslrootcert?: string;
  channelBinding: (typeof BINDING_MODES)[number];
  /** Each is `name=value` as it was written, since clients differ on what a + means. */
  clientParameters: string[];
}

export function isPostgresUrl(text: string): boolean {
  return /^postgres(ql)?:\/\//.test(text);
}

/** Returns what is wrong with a URL that cannot be used. That never quotes it, since it may hold a password. */
export function parsePostgresUrl(text: string): PostgresUrl | string {
  const misshapen = "must be like postgres://USER@HOST:5432/DATABASE";
  if (!isPostgresUrl(text) || !/^[!-~]+$/.test(text) || text.includes("#") || !URL.canParse(text)) return misshapen;
  const url = new URL(text);
  if (url.password) return "must not hold the password, which belongs in a field";

  const user = decodeName(url.username);
  const database = decodeName(url.pathname.slice(1));
  const host = url.hostname.replace(/^\[|]$/g, "");
  const hasStrayAt = url.pathname.includes("@");
  if (!user || database === undefined || !/^[\w.:-]+$/.test(host) || hasStrayAt) return misshapen;

  const parameters = [...url.searchParams];
  const known = [...TLS_PARAMETERS, ...CLIENT_PARAMETERS];
  if (parameters.some(([name]) => !known.includes(name))) return `may have only the parameters ${known.join(", ")}`;
  if (new Map(parameters).size < parameters.length) return "must not repeat a parameter";

  const tls = tlsOf(url.searchParams);
  if (typeof tls === "string") return tls;
  const pairs = url.search.slice(1).split("&").filter(Boolean);
  const clientParameters = pairs.filter((_, i) => CLIENT_PARAMETERS.includes(parameters[i]?.[0] ?? ""));
  return { user, host, port: Number(url.port || 5432), database: database || user, ...tls, clientParameters };
}

/** The defaults are libpq's. */
function tlsOf(parameters: URLSearchParams): Pick<PostgresUrl, "sslmode" | "sslrootcert" | "channelBinding"> | string {
  const sslrootcert = parameters.get("sslrootcert") ?? undefined;
  const usualMode = sslrootcert === "system" ? "verify-full" : "prefer";
  const sslmode = SSL_MODES.find((mode) => mode === (parameters.get("sslmode") ?? usualMode));
  const channelBinding = BINDING_MODES.find((mode) => mode === (parameters.get("channel_binding") ?? "prefer"));
  if (!sslmode) return `has an sslmode that is none of ${SSL_MODES.join(", ")}`;
  if (!channelBinding) return `has a channel_binding that is none of ${BINDING_MODES.join(", ")}`;
  if (sslmode === "disable" && channelBinding === "require") return "cannot have channel binding without TLS";
  if (sslrootcert !== undefined && !requiresTls({ sslmode }))
    return "has an sslrootcert, so its sslmode must require TLS";
  return { sslmode, sslrootcert, channelBinding };
}

export function requiresTls({ sslmode }: Pick<PostgresUrl, "sslmode">): boolean {
  return sslmode === "require" || sslmode.startsWith("verify-");
}

/** As in `db.example.com:5432`. */
export function serverOf({ host, port }: PostgresUrl): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

function decodeName(encoded: string): string | undefined {
  try {
    const name = decodeURIComponent(encoded);
    return /\p{Cc}/u.test(name) ? undefined : name;
  } catch {
    return undefined;
  }
}
