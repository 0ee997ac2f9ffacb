import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { HardwareKey, Recovery } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { readPrf } from "../../crypto/authenticator.ts";
import { wrapL3Key } from "../../crypto/l3.ts";
import { useCell } from "../../state/cell.ts";
import { api, l3Key, signedIn } from "../../state/session.ts";
import { askName } from "../../ui/ask-name.tsx";
import { Button } from "../../ui/controls.tsx";
import { Badge, Page, Row, Section, When } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { NO_PRF } from "../onboarding/save-recovery-code.tsx";
import { addKey, invite } from "./invite.tsx";
import { needL3Key, replaceRecoveryCode } from "./l3-key.tsx";

export function Keys(): VNode {
  const loading = useLoad(() => Promise.all([api().listKeys(), api().recovery()]));
  const actions = (
    <>
      <Button onClick={() => invite()}>Invite by link</Button>
      <Button tone="primary" icon="plus" onClick={addKey}>
        Add a key
      </Button>
    </>
  );
  return (
    <Page
      title="Hardware keys"
      intro="Any of these can approve a change. Keep a spare in another place."
      actions={actions}
    >
      <Loaded from={loading}>
        {([keys, recovery]) => (
          <>
            {!signedIn().wrappingKey && <p class="notice warn">{NO_PRF}</p>}
            <ul class="rows">
              {keys
                .toSorted((a, b) => a.created_at - b.created_at)
                .map((key) => (
                  <KeyRow key={key.id} one={key} all={keys} hasL3={recovery.set} />
                ))}
            </ul>
            <RecoverySection recovery={recovery} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

/** For when `going` are removed, by themselves or with their admin. */
export function lastL3Warning(all: readonly HardwareKey[], going: (key: HardwareKey) => boolean): string | undefined {
  const opening = all.filter((key) => key.l3_wrap && key.active);
  if (opening.length === 0 || !opening.every(going)) return undefined;
  return "This removes the last key that opens L3. After that, only the recovery code opens L3 fields.";
}

function KeyRow({ one, all, hasL3 }: { one: HardwareKey; all: HardwareKey[]; hasL3: boolean }): VNode {
  const { keyId, wrappingKey: own } = signedIn();
  async function rename(): Promise<void> {
    await askName("Rename the key", one.name, (name) => tap(changes.updateKey(one.id, { name })));
  }
  async function letOpenL3(): Promise<void> {
    const key = await needL3Key();
    if (!key) return;
    const wrappingKey = one.id === keyId ? own : (await readPrf([one.id])).wrappingKey;
    if (!wrappingKey) throw new Error(NO_PRF);
    await tap(changes.updateKey(one.id, { l3: { key_id: key.id, wrap: await wrapL3Key(wrappingKey, key) } }));
  }
  const remove = () => tap(changes.deleteKey(one.id), { warning: lastL3Warning(all, ({ id }) => id === one.id) });
  const badges = (
    <>
      {one.id === keyId && <Badge>Signed in</Badge>}
      {!one.active && <Badge tone="bad">Inactive</Badge>}
      {one.l3_wrap ? <Badge tone="good">Opens L3</Badge> : <Badge tone="warn">Cannot open L3</Badge>}
    </>
  );
  const detail = (
    <>
      {one.agent_name} · added <When time={one.created_at} /> ·{" "}
      {one.last_used_at ? (
        <>
          used <When time={one.last_used_at} />
        </>
      ) : (
        "not used yet"
      )}
    </>
  );
  return (
    <Row title={one.name} badges={badges} detail={detail}>
      {hasL3 && !one.l3_wrap && (own || one.id !== keyId) && <Button onClick={letOpenL3}>Let it open L3</Button>}
      <Button onClick={rename}>Rename</Button>
      <Button tone="danger" onClick={remove}>
        Remove
      </Button>
    </Row>
  );
}

function RecoverySection({ recovery }: { recovery: Recovery }): VNode {
  const unlocked = useCell(l3Key) !== undefined;
  return (
    <Section title="Recovery and L3" intro="L3 fields are encrypted in this browser. The vault never has their key.">
      <ul class="rows">
        <Row
          title="Recovery code"
          badges={recovery.set ? <Badge tone="good">Set</Badge> : <Badge tone="bad">Not set</Badge>}
          detail={
            recovery.set ? (
              <>
                Made <When time={recovery.created_at} />
              </>
            ) : (
              "Without one, losing your keys loses the vault, and no L3 field can be written."
            )
          }
        >
          <Button onClick={replaceRecoveryCode}>{recovery.set ? "Replace code" : "Set a code"}</Button>
        </Row>
        {recovery.set && (
          <Row
            title="L3 fields"
            badges={unlocked ? <Badge tone="good">Unlocked</Badge> : <Badge tone="warn">Locked</Badge>}
            detail={unlocked ? "Open until this session ends." : "The key that signed in does not open them."}
          >
            {!unlocked && <Button onClick={needL3Key}>Unlock</Button>}
          </Row>
        )}
      </ul>
    </Section>
  );
}
