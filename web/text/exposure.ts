import type { Exposure } from "../../src/protocol/wire/audit.ts";

/** Whether the agent has seen a secret of this entry that has not been changed since. */
export function isToRotate({ rotate_fields }: Exposure): boolean {
  return rotate_fields.length > 0;
}
