import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { type EnrolmentPlan, enrolKey } from "../../state/enrolment.ts";
import { Form, TextInput } from "../../ui/controls.tsx";

export type Plan = Omit<EnrolmentPlan, "name" | "onSecondTap">;

interface EnrolFormProps {
  plan(): Promise<Plan>;
  onEnrolled(enrolled: Enrolled): void;
  onCancel?: () => void;
  children?: ComponentChildren;
}

export function EnrolForm({ plan, onEnrolled, onCancel, children }: EnrolFormProps): VNode {
  const [name, setName] = useState("");
  const [again, setAgain] = useState(false);
  async function enrol(): Promise<void> {
    try {
      onEnrolled(await enrolKey({ ...(await plan()), name, onSecondTap: () => setAgain(true) }));
    } finally {
      setAgain(false);
    }
  }
  return (
    <Form submit="Enrol hardware key" onSubmit={enrol} onCancel={onCancel}>
      {children}
      <TextInput label="Name this key" placeholder="Key on my keyring" value={name} onChange={setName} />
      {again && (
        <p class="notice" role="status">
          Tap the key once more, so that it can open L3 fields.
        </p>
      )}
    </Form>
  );
}
