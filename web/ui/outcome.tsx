// A reply can be lost after its change was made. The client asks again by itself, and if that fails too, this asks the user
// to. So no page says what became of a change before the vault has.
import type { VNode } from "preact";
import { ApiError } from "../../src/client/errors.ts";
import { type Close, FormDialog, openDialog } from "./dialog.tsx";

/** A change was made, or may have been, and its reply is lost for good. It must not be offered again as if it had failed. */
export class LostReply extends Error {}

type Outcome<Result> = { result: Result } | { error: unknown };

/** Ends as `change` does, once it is known how. Throws a `LostReply` if the user stops asking. */
export async function outcomeOf<Result>(change: Promise<Result>): Promise<Result> {
  let outcome: Outcome<Result> | undefined = await settle(change);
  const findOut = findOutOf(outcome);
  if (findOut) outcome = await openDialog<Outcome<Result>>((close) => <AskAgain findOut={findOut} close={close} />);

  if (!outcome) throw new LostReply("It is not known whether the change was made. Look before you make it again.");
  if ("result" in outcome) return outcome.result;
  const { error } = outcome;
  throw error instanceof ApiError && error.reason === "already_made" ? new LostReply(error.message) : error;
}

function settle<Result>(change: Promise<Result>): Promise<Outcome<Result>> {
  return change.then(
    (result) => ({ result }),
    (error) => ({ error }),
  );
}

function findOutOf<Result>(outcome: Outcome<Result>): (() => Promise<Result>) | undefined {
  if ("result" in outcome || !(outcome.error instanceof ApiError)) return undefined;
  return outcome.error.findOut as (() => Promise<Result>) | undefined;
}

function AskAgain<Result>({ findOut, close }: { findOut(): Promise<Result>; close: Close<Outcome<Result>> }): VNode {
  async function check(): Promise<void> {
    const outcome = await settle(findOut());
    if ("error" in outcome && findOutOf(outcome)) throw outcome.error;
    close(outcome);
  }
  return (
    <FormDialog title="No reply came" submit="Check again" onSubmit={check} cancel="Stop checking" onCancel={close}>
      <p>The change may have been made. Checking is safe: it is never made twice.</p>
    </FormDialog>
  );
}
