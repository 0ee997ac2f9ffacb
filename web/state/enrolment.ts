import type { Enrolled, Enrolment } from "../../src/protocol/wire/keys.ts";
import { createKey } from "../crypto/authenticator.ts";
import { type L3Key, wrapL3Key } from "../crypto/l3.ts";
import { outcomeOf } from "../ui/outcome.tsx";
import { clientFor, publicApi, startSession } from "./session.ts";

export interface EnrolmentPlan extends Pick<Enrolment, "code" | "name" | "revoke" | "sign_in"> {
  /**
   * Returns the L3 key that the new hardware key should open, and a new recovery code if one is to be set.
   * `wrap` is the wrapped L3 key that the vault holds for this invite or recovery code.
   */
  prepare(wrap: string | undefined): Promise<{ key?: L3Key; recovery?: Enrolment["recovery"] }>;
  onSecondTap(): void;
}

/** Enrols a hardware key, by the setup code, an invite or the recovery code. */
export async function enrolKey({ prepare, onSecondTap, ...plan }: EnrolmentPlan): Promise<Enrolled> {
  const { challenge_id, options, l3_wrap } = await publicApi.enrolmentOptions(plan.code);
  const { key, recovery } = await prepare(l3_wrap);
  // A second tap only fetches the PRF output, which is of no use without an L3 key to wrap.
  const { attestation, wrappingKey } = await createKey(options, key ? onSecondTap : undefined);

  let l3: Enrolment["l3"];
  if (key && wrappingKey) l3 = { key_id: key.id, wrap: await wrapL3Key(wrappingKey, key) };

  const name = plan.name?.trim() || undefined;
  const enrolled = await outcomeOf(
    publicApi.enrol({ ...plan, name, challenge_id, response: attestation, l3, recovery }),
  );
  if (enrolled.session) {
    const client = clientFor(enrolled.session.token);
    startSession({ client, me: enrolled.agent, keyId: attestation.id, wrappingKey }, key);
  }
  return enrolled;
}
