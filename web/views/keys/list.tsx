import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { HardwareKey, Recovery } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { NO_PRF_MESSAGE, readPrf } from "../../crypto/authenticator.ts";
import { useCell } from "../../state/cell.ts";
import { api, l3Key, signedIn } from "../../state/session.ts";
import { TierMeter } from "../../tier/meter.tsx";
import { askName } from "../../ui/ask-name.tsx";
import { Button } from "../../ui/controls.tsx";
import { Badge, Page, Row, Section, When } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { addKey, invite, OpenInvites } from "./invite.tsx";
import { askWhatToKeep } from "./keep.tsx";
import { needL3Key, replaceRecoveryCode } from "./l3-key.tsx";
import { addWrap, keyNeedingWrap, OTHER_OUTPUT_MESSAGE } from "./wraps.ts";

async function loadKeys(): Promise<{ keys: HardwareKey[]; recovery: Recovery; needsWrap: HardwareKey | undefined }> {
  const [keys, recovery] = await Promise.all([api().listKeys(), api().recovery()]);
  return { keys, recovery, needsWrap: await keyNeedingWrap(keys, recovery) };
}

export function Keys(): VNode {
  const loading = useLoad(loadKeys);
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
      <TierMeter of="keys" />
      <Loaded from={loading}>
        {({ keys, recovery, needsWrap }) => (
          <>
            {!signedIn().wrappingKey && <p class="notice warn">{NO_PRF_MESSAGE}</p>}
            {needsWrap && <p class="notice warn">{OTHER_OUTPUT_MESSAGE}</p>}
            <ul class="rows">
              {keys
                .toSorted((a, b) => a.created_at - b.created_at)
                .map((key) => (
                  <KeyRow
                    key={key.id}
                    hardwareKey={key}
                    all={keys}
                    hasRecoveryCode={recovery.set}
                    needsWrap={key === needsWrap}
                  />
                ))}
            </ul>
            <OpenInvites />
            <RecoverySection recovery={recovery} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

/** Returns a warning if no key that opens hardware-only fields would be left after a removal. */
export function lastL3Warning(
  all: readonly HardwareKey[],
  isRemoved: (key: HardwareKey) => boolean,
): string | undefined {
  const keysWithL3 = all.filter((key) => key.l3_wrap && key.active);
  if (keysWithL3.length === 0 || !keysWithL3.every(isRemoved)) return undefined;
  return "This removes the last key that opens hardware-only fields. After that, only the recovery code opens them.";
}

function KeyRow({
  hardwareKey,
  all,
  hasRecoveryCode,
  needsWrap,
}: {
  hardwareKey: HardwareKey;
  all: HardwareKey[];
  hasRecoveryCode: boolean;
  /** It has wraps, and none of them opens in this browser. */
  needsWrap: boolean;
}): VNode {
  const { keyId, wrappingKey: sessionWrappingKey } = signedIn();
  const isSignedInKey = hardwareKey.id === keyId;
  // Whether another key has the PRF extension is not known until it is tapped.
  const mayHavePrf = !isSignedInKey || sessionWrappingKey !== undefined;
  const canBeGivenL3 = hasRecoveryCode && !hardwareKey.l3_wrap && mayHavePrf;

  async function wrappingKeyOfThisKey(): Promise<CryptoKey | undefined> {
    if (isSignedInKey) return sessionWrappingKey;
    const tapped = await readPrf([hardwareKey.id]);
    return tapped.wrappingKey;
  }

  async function rename(): Promise<void> {
    await askName("Rename the key", hardwareKey.name, (name) => tap(changes.updateKey(hardwareKey.id, { name })));
  }

  async function letOpenL3(): Promise<void> {
    const key = await needL3Key();
    if (!key) return;
    const wrappingKey = await wrappingKeyOfThisKey();
    if (!wrappingKey) throw new Error(NO_PRF_MESSAGE);
    await addWrap(hardwareKey, wrappingKey, key);
  }

  /** While the fields are locked, the dialog that unlocks them offers the wrap itself. */
  function letOpenL3Here(): Promise<unknown> {
    return l3Key.value ? letOpenL3() : needL3Key();
  }

  async function remove(): Promise<void> {
    const warning = lastL3Warning(all, ({ id }) => id === hardwareKey.id);
    const removal = await askWhatToKeep({ keyId: hardwareKey.id });
    if (removal) await tap(changes.deleteKey(hardwareKey.id, removal), { warning });
  }

  const badges = (
    <>
      {isSignedInKey && <Badge>Signed in</Badge>}
      {!hardwareKey.active && <Badge tone="bad">Inactive</Badge>}
      {hardwareKey.l3_wrap ? (
        <Badge tone="good">Opens hardware-only fields</Badge>
      ) : (
        <Badge tone="warn">Cannot open hardware-only fields</Badge>
      )}
      {needsWrap && <Badge tone="warn">Not in this browser</Badge>}
    </>
  );
  const detail = (
    <>
      {hardwareKey.agent_name} · added <When time={hardwareKey.created_at} /> ·{" "}
      {hardwareKey.last_used_at ? (
        <>
          used <When time={hardwareKey.last_used_at} />
        </>
      ) : (
        "not used yet"
      )}
    </>
  );
  return (
    <Row title={hardwareKey.name} badges={badges} detail={detail}>
      {canBeGivenL3 && <Button onClick={letOpenL3}>Let it open hardware-only fields</Button>}
      {needsWrap && <Button onClick={letOpenL3Here}>Let it open them here</Button>}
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
    <Section
      title="Recovery and hardware-only fields"
      intro="Those fields are encrypted in this browser. The vault never has their key."
    >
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
              "Without one, losing your keys loses the vault, and no hardware-only field can be written."
            )
          }
        >
          <Button onClick={replaceRecoveryCode}>{recovery.set ? "Replace code" : "Set a code"}</Button>
        </Row>
        {recovery.set && (
          <Row
            title="Hardware-only fields"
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
