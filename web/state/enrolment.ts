import type { Enrolled, Enrolment } from "../../src/protocol/wire/keys.ts";
import { createKey } from "../crypto/authenticator.ts";
import { type L3Key, wrapL3Key } from "../crypto/l3.ts";
import { begin, clientFor, publicApi } from "./session.ts";

export interface EnrolmentPlan extends Pick<Enrolment, "code" | "name" | "revoke" | "sign_in"> {
  /** Given the wrap that came with the code, finds the L3 key for the new hardware key to open. */
  prepare(wrap: string | undefined): Promise<{ key?: L3Key; recovery?: Enrolment["recovery"] }>;
  onSecondTap(): void;
}

/** Enrols a hardware key, by the setup code, an invite or the recovery code. */
export async function enrolKey({ prepare, onSecondTap, ...plan }: EnrolmentPlan): Promise<Enrolled> {
  const { challenge_id, options, l3_wrap } = await publicApi.enrolmentOptions(plan.code);
  const { key, recovery } = await prepare(l3_wrap);
  const { attestation, wrappingKey } = await createKey(options, key && onSecondTap);
  const l3 = key && wrappingKey && { key_id: key.id, wrap: await wrapL3Key(wrappingKey, key) };
  const name = plan.name?.trim() || undefined;
  const enrolled = await publicApi.enrol({ ...plan, name, challenge_id, response: attestation, l3, recovery });
  if (enrolled.session) {
    begin({ client: clientFor(enrolled.session.token), me: enrolled.agent, keyId: attestation.id, wrappingKey }, key);
  }
  return enrolled;
}
