// The approval dialog. It shows a sentence that says what a change will do, then takes a tap on a hardware key.
// The key's signature is bound to that one request.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Change } from "../../src/client/changes.ts";
import { ApiError } from "../../src/client/errors.ts";
import { sign } from "../crypto/authenticator.ts";
import { api, refresh } from "../state/session.ts";
import { hasRoomFor } from "../tier/room.ts";
import { Form } from "../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../ui/dialog.tsx";
import { type Fact, Facts } from "../ui/layout.tsx";
import { LostReply, outcomeOf } from "../ui/outcome.tsx";
import { type Description, describe } from "./sentences.ts";
import { requireCurrent } from "./stale.ts";
import { requireValid } from "./valid.ts";

export interface TapOptions {
  /** Says what the change is for, where it is one step of something that the user began. */
  sentence?: string;
  /** The label of the facts that this sentence stands for, which are then left out. */
  covers?: string;
  warning?: string;
  /** A refusal with this `reason` is thrown to the caller. Any other refusal is shown in the dialog. */
  handles?: string;
}

type Outcome<Result> = { result: Result } | { error: Error };

/**
 * Asks the user to approve a change, and makes it. Returns undefined if they cancel, and then nothing has changed. Throws
 * a `LostReply` if it was made, or may have been, and there is no result.
 */
export async function tap<Result>(
  change: Change<Result>,
  options: TapOptions = {},
): Promise<{ result: Result } | undefined> {
  if (!(await hasRoomFor(change))) return undefined;
  await requireValid(change);
  await requireCurrent(change);
  const described = await describe(change);
  const facts = described.facts.filter(([label]) => label !== options.covers);
  const description = { ...described, sentence: options.sentence ?? described.sentence, facts };
  const outcome = await openDialog<Outcome<Result>>((close) => (
    <TapDialog {...options} change={change} description={description} close={close} />
  ));
  if (outcome) refresh();
  if (outcome && "error" in outcome) throw outcome.error;
  return outcome;
}

interface TapDialogProps<Result> extends TapOptions {
  change: Change<Result>;
  description: Description;
  close: Close<Outcome<Result>>;
}

function TapDialog<Result>({ change, description, warning, handles, close }: TapDialogProps<Result>): VNode {
  // Once the key is asked, the change may go through, so the dialog stays until its outcome is known.
  const [waiting, setWaiting] = useState(false);
  async function approve(): Promise<void> {
    setWaiting(true);
    try {
      const result = await outcomeOf(api().apply(change, sign));
      close({ result });
    } catch (error) {
      const callerHandlesIt = error instanceof ApiError && handles && error.reason === handles;
      if (!callerHandlesIt && !(error instanceof LostReply)) throw error;
      close({ error });
    } finally {
      setWaiting(false);
    }
  }
  const cancel = waiting ? undefined : () => close();
  return (
    <Dialog title="Approve with your key" onCancel={cancel}>
      <Form
        submit={waiting ? "Tap your key…" : "Approve"}
        danger={description.danger}
        onSubmit={approve}
        onCancel={cancel}
      >
        <Described {...description} />
        {warning && <p class="notice warn">{warning}</p>}
      </Form>
    </Dialog>
  );
}

const LONG_LIST_CHARS = 400;

/** A long list of entries scrolls by itself, so that it cannot push the sentence or the other facts out of view. */
function scrollIfLong([label, value]: Fact): Fact {
  const isLongList = label === "Entries" && typeof value === "string" && value.length > LONG_LIST_CHARS;
  if (!isLongList) return [label, value];
  return [
    label,
    // biome-ignore lint/a11y/noNoninteractiveTabindex: A keyboard can scroll only what it can focus.
    <section key={label} class="long-list" aria-label="Names of the entries" tabIndex={0}>
      {value}
    </section>,
  ];
}

export function Described({ sentence, facts }: Description): VNode {
  return (
    <>
      <p class="sentence">{sentence}</p>
      <Facts facts={facts.map(scrollIfLong)} />
    </>
  );
}
