// The hosted layer's two 404s for an address that holds no vault. They carry no `reason`, so the CLI knows them by
// these words, which therefore must not change.

/** From `SLUG.DOMAIN`, if no vault has that slug or the vault is closed. */
export const NO_SUCH_VAULT = "There is no vault at this address.";

/** From the domain itself, which serves only the management routes. */
export const NO_MANAGEMENT_ROUTE = "No route has this method and path.";
