import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { type EnrolmentPlan, enrolKey } from "../../state/enrolment.ts";
import { Form, TextInput } from "../../ui/controls.tsx";
import { LostReply } from "../../ui/outcome.tsx";

export type Plan = Omit<EnrolmentPlan, "name" | "onSecondTap">;

interface EnrolFormProps {
  plan(): Promise<Plan>;
  onEnrolled(enrolled: Enrolled): void;
  /** Called if the key is enrolled, or may be, and the reply is lost for good. */
  onLostReply?(): void;
  onCancel?: () => void;
  children?: ComponentChildren;
}

/** The form that enrols a hardware key. Setup, invites and recovery all use it, each with its own `plan`. */
export function EnrolForm({ plan, onEnrolled, onLostReply, onCancel, children }: EnrolFormProps): VNode {
  const [name, setName] = useState("");
  const [needsSecondTap, setNeedsSecondTap] = useState(false);
  async function enrol(): Promise<void> {
    try {
      const planned = await plan();
      const enrolled = await enrolKey({ ...planned, name, onSecondTap: () => setNeedsSecondTap(true) });
      onEnrolled(enrolled);
    } catch (error) {
      if (!(error instanceof LostReply) || !onLostReply) throw error;
      onLostReply();
    } finally {
      setNeedsSecondTap(false);
    }
  }
  return (
    <Form submit="Enrol hardware key" onSubmit={enrol} onCancel={onCancel}>
      {children}
      <TextInput label="Name this key" placeholder="Key on my keyring" value={name} onChange={setName} />
      {needsSecondTap && (
        <p class="notice" role="status">
          Tap the key once more, so that it can open hardware-only fields.
        </p>
      )}
    </Form>
  );
}
