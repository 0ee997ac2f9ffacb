import type { VNode } from "preact";
import type { VaultUsage } from "../../src/protocol/wire/hosted.ts";
import { dateAndTime } from "../text/format.ts";
import { UpgradeLink } from "../tier/upgrade-link.tsx";
import { isFull, usedOfCap } from "../tier/words.ts";
import { Button } from "../ui/controls.tsx";
import { Brand } from "../ui/icon.tsx";
import { Badge, Empty, Page, Row, Section } from "../ui/layout.tsx";
import { closeVault, createVault, reopenVault, showSetupLink } from "./actions.tsx";
import { isUnknownToken, needsSetup, type Opened, signOut } from "./state.ts";

/** A refused token signs the user out, and the page that they then see says why. */
function unlessSignedOut(error: unknown): void {
  if (!isUnknownToken(error)) throw error;
}

export function AccountPage(opened: Opened): VNode {
  const { id, name, tier, suspended, caps, usage, vaults, upgrade_url } = opened.account;
  const open = vaults.filter(({ state }) => state === "open");
  const closed = vaults.filter(({ state }) => state === "closed");
  const signOutButton = <Button onClick={() => signOut()}>Sign out</Button>;
  const createButton = (
    <Button tone="primary" icon="plus" disabled={suspended} onClick={() => createVault(opened).catch(unlessSignedOut)}>
      New vault
    </Button>
  );
  return (
    <main class="welcome wide">
      <Brand />
      <Page title={name} tabTitle="Your account" intro={`Account ${id}`} actions={signOutButton}>
        {suspended && (
          <p class="notice bad">
            This account is suspended. Its vaults do not answer, and nothing here can be changed. Nothing has been
            deleted. Ask whoever runs {location.host}.
          </p>
        )}
        <p class={isFull(usage.vaults, caps.vaults) ? "notice warn" : "notice"}>
          <strong>{usedOfCap(usage.vaults, caps.vaults, "vaults")}</strong> on the {tier} tier.{" "}
          {Object.values(caps).some((cap) => cap !== null) && <UpgradeLink url={upgrade_url} />}
        </p>
        <Section title="Vaults" intro="Each opens only with its own hardware keys." actions={createButton}>
          {open.length === 0 ? (
            <Empty title="No open vaults">Create one, and you get a link that sets it up.</Empty>
          ) : (
            <ul class="rows">
              {open.map((vault) => (
                <OpenVault key={vault.slug} opened={opened} vault={vault} />
              ))}
            </ul>
          )}
        </Section>
        {closed.length > 0 && (
          <Section title="Closed vaults" intro="These do not count against your tier.">
            <ul class="rows">
              {closed.map(({ slug, erased_at }) => (
                <Row key={slug} title={slug} detail={`Will be erased on ${dateAndTime(erased_at ?? 0)}`}>
                  <Button
                    label={`Reopen ${slug}`}
                    disabled={suspended}
                    onClick={() => reopenVault(opened, slug).catch(unlessSignedOut)}
                  >
                    Reopen
                  </Button>
                </Row>
              ))}
            </ul>
          </Section>
        )}
      </Page>
    </main>
  );
}

function OpenVault({ opened, vault }: { opened: Opened; vault: VaultUsage }): VNode {
  const { slug, url, usage } = vault;
  const { caps, suspended } = opened.account;
  const usageInWords = usage
    ? `${usedOfCap(usage.agents, caps.agents, "agents")} · ${usedOfCap(usage.keys, caps.keys, "keys")}`
    : "Its usage could not be read just now.";
  const detail = (
    <>
      <a href={url} target="_blank" rel="noreferrer">
        {new URL(url).host}
      </a>
      {!needsSetup(vault) && <p>{usageInWords}</p>}
    </>
  );
  return (
    <Row title={slug} badges={needsSetup(vault) && <Badge tone="warn">Not set up</Badge>} detail={detail}>
      {needsSetup(vault) && (
        <Button
          label={`Setup link of ${slug}`}
          disabled={suspended}
          onClick={() => showSetupLink(opened, slug).catch(unlessSignedOut)}
        >
          Setup link
        </Button>
      )}
      <Button
        tone="danger"
        label={`Close ${slug}`}
        disabled={suspended}
        onClick={() => closeVault(opened, slug).catch(unlessSignedOut)}
      >
        Close
      </Button>
    </Row>
  );
}
