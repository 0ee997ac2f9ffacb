/** They describe one connection, or the framing of one body, and so never pass through a proxy. */
export const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings|host|expect|content-length|accept-encoding)$/i;

/** Marks a broker's response as the upstream's, whatever its status, and not an error of the vault's. */
export const UPSTREAM_HEADER = "X-Covault-Upstream";

/** Where the upstream's `Location` pointed. A client would follow a real `Location`, and take its token along. */
export const LOCATION_HEADER = "X-Covault-Location";

/** The same place behind the broker, when a redirect stays within the service. */
export const BROKER_LOCATION_HEADER = "X-Covault-Broker-Location";

/** These list the headers that the broker left out of the request, and out of the response. */
export const DROPPED_REQUEST_HEADER = "X-Covault-Dropped-Request-Headers";
export const DROPPED_RESPONSE_HEADER = "X-Covault-Dropped-Response-Headers";

/** In a brokered call, this names one of the entry's further hosts, to which the call then goes. */
export const HOST_HEADER = "X-Covault-Host";

/** The id of the request behind a refusal that is `approval_required`. git's refusals have no JSON to carry it. */
export const APPROVAL_HEADER = "X-Covault-Approval";

/** The last line of a streamed answer that broke off. A Worker cannot abort a connection, so there it is the only sign. */
export const CUT_SHORT_NOTICE = "\n[Covault: this answer was cut short]\n";

/** A random id that makes a change safe to repeat. */
export const CHANGE_ID_HEADER = "X-Covault-Change-Id";
