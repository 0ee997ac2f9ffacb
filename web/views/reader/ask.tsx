import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { idOrName } from "../../../src/protocol/references.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { Lease, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { Cell, useCell } from "../../state/cell.ts";
import { go } from "../../state/router.ts";
import { vaultName } from "../../state/session.ts";
import { dateAndTime, duration, quote } from "../../text/format.ts";
import { revocationSentence } from "../../text/requests.ts";
import { Form, Select, TextInput, useDraft } from "../../ui/controls.tsx";
import { CopyButton } from "../../ui/copy.tsx";
import { Badge, Page, Row, Section, type Tone } from "../../ui/layout.tsx";
import { askForAccess, hasLiveLease, ownRequests } from "./requests.ts";

const LENGTHS = [900, 3600, 28_800, 86_400, 604_800].map((seconds) => [String(seconds), duration(seconds)] as const);
const BLANK = { entry: "", reason: "", seconds: "3600" };

const STATUSES: Record<VaultRequest["status"], [text: string, tone?: Tone]> = {
  pending: ["Waiting", "warn"],
  approved: ["Approved", "good"],
  denied: ["Denied", "bad"],
  expired: ["Not answered"],
};

/** The entry that the form opens with. It is not in the address, which would put its name in the browser's history. */
const entryToAskFor = new Cell("");

export function openAskFor({ id, name }: EntryMeta): void {
  // A name that is all digits would be read as the id of another entry.
  entryToAskFor.set(typeof idOrName(name) === "string" ? name : String(id));
  go("/ask");
}

export function AskForAccess(): VNode {
  const requests = useCell(ownRequests);
  const { draft, setDraft, bind } = useDraft({ ...BLANK, entry: entryToAskFor.value });
  useEffect(() => entryToAskFor.set(""), []);

  async function send(): Promise<void> {
    const entry = draft.entry.trim();
    const reason = draft.reason.trim();
    if (!entry || !reason) throw new Error("Say which entry you need, and why.");
    await askForAccess({ entries: [entry], reason, ttl_seconds: Number(draft.seconds) });
    setDraft(BLANK);
  }

  return (
    <Page title="Ask for access" tabTitle={vaultName.value} intro="The owner can lend you an entry for a while.">
      <Form submit="Send request" onSubmit={send}>
        <div class="pair">
          <TextInput label="Entry" hint="Its name, as well as you know it." required {...bind("entry")} />
          <Select label="For" options={LENGTHS} {...bind("seconds")} />
        </div>
        <TextInput label="Reason" required {...bind("reason")} />
      </Form>
      {requests.length > 0 && (
        <Section title="Your requests" intro="Each is listed for about a week.">
          <ul class="rows in-full">
            {requests.map((request) => (
              <RequestRow key={request.id} request={request} />
            ))}
          </ul>
        </Section>
      )}
    </Page>
  );
}

function RequestRow({ request }: { request: VaultRequest }): VNode {
  const { entries = [], status, approve_url, lease } = request;
  const hasEnded = lease && !hasLiveLease(request);
  const [text, tone] = hasEnded ? ["Ended"] : STATUSES[status];
  return (
    <Row title={entries.join(", ")} badges={<Badge tone={tone}>{text}</Badge>} detail={detailOf(request)}>
      {status === "pending" && <CopyButton what="the link for the owner" text={approve_url} />}
      {lease && !hasEnded && <OpenLink lease={lease} />}
    </Row>
  );
}

function detailOf(request: VaultRequest): string | undefined {
  const { status, revoked, lease, note } = request;
  if (revoked) return revocationSentence(request);
  if (status === "pending") return "The answer will show here. You can copy a link to send to the owner.";
  if (lease) return `${hasLiveLease(request) ? "Yours" : "It was yours"} until ${dateAndTime(lease.expires_at)}.`;
  return note && `The answer was ${quote(note)}`;
}

/** The owner chooses what to lend, which may be more than the one entry that was asked for. */
function OpenLink({ lease }: { lease: Lease }): VNode {
  const path = lease.entry_ids.length === 1 ? `/entries/${lease.entry_ids[0]}` : "/entries";
  return (
    <a class="button" href={`#${path}`}>
      Open
    </a>
  );
}
