import { TestRunner } from "vitest";
import { hasSqld } from "../../scripts/find-sqld.ts";

/** Ends the current test as skipped if there is no sqld. vitest.config.ts leaves out the files that need it throughout. */
export function skipWithoutSqld() {
  if (!hasSqld()) TestRunner.getCurrentTest()?.context.skip("It needs sqld.");
}
