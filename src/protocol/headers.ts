/** They describe one connection, or the framing of one body, and so never pass through a proxy. */
export const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings|host|expect|content-length|accept-encoding)$/i;

/** Marks a broker's response as the upstream's, whatever its status, and not an error of the vault's. */
export const UPSTREAM_HEADER = "X-Covault-Upstream";
