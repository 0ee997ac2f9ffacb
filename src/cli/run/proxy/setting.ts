// What a run tells its preloaded script. This is apart from both, so that the script loads nothing of the proxy.

/** It holds a list of `ProxySetting` as JSON, with one for each run that the process is in. */
export const PROXY_VARIABLE = "COVAULT_PROXY";

export interface ProxySetting {
  /** The proxy's URL, with its password. */
  url: string;
  /** Each brokered host, with its port. */
  addresses: string[];
  /** The certificate of the run's authority, as PEM text. */
  authority: string;
}
