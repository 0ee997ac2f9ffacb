/** One line of the report of `covault doctor`. */
export interface Check {
  check: "connection" | "token" | "clock" | "file modes" | "references" | "covault.toml" | "presets" | "data folder";
  /** A check fails if something will not work or a token is exposed, and is skipped if it could not be made. */
  status: "ok" | "warning" | "failed" | "skipped";
  message: string;
  next_step?: string;
}
