// Shows an entry's fields. A value is fetched only when the user asks for it, so opening an entry discloses nothing.
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { formatReference, referenceTo } from "../../../src/protocol/references.ts";
import type { Entry, FieldKind } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { decryptField } from "../../crypto/l3.ts";
import { api, refresh } from "../../state/session.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { nowInSeconds, webUrl } from "../../text/format.ts";
import { Button, messageOf } from "../../ui/controls.tsx";
import { CopyButton } from "../../ui/copy.tsx";
import { Badge } from "../../ui/layout.tsx";
import { needL3Key } from "../keys/l3-key.tsx";

/** Fetches a value in the way that its kind needs. For `totp` that is the current code. Returns undefined on cancel. */
export async function readValue(id: number, field: string, kind: FieldKind): Promise<string | undefined> {
  if (kind === "plain" || field === "totp") return api().read(formatReference({ entry: id, field }));
  if (kind === "use_only") return revealValue(id, field);
  const entry = await api().getEntry(id);
  return valueIn(entry, field);
}

/** Fetches a use-only value, which takes a tap. */
export async function revealValue(id: number, field: string): Promise<string | undefined> {
  const revealed = await tap(changes.revealEntry(id));
  return revealed && valueIn(revealed.result, field);
}

/** Takes a value from an entry that has been fetched, and decrypts it if it is hardware-only. */
export async function valueIn({ fields, l3_context = "" }: Entry, field: string): Promise<string | undefined> {
  const value = fields[field];
  if (value === undefined) throw new Error("The entry no longer has this field.");
  if (typeof value === "string") return value;
  if ("use_only" in value) return value.value;
  const key = await needL3Key();
  return key && decryptField(key, { context: l3_context, field }, value.ciphertext);
}

interface FieldRowProps {
  /** Unset for an old version, whose fields have no reference and no live code. */
  entry?: Pick<Entry, "id" | "name" | "version">;
  name: string;
  kind: FieldKind;
  read(): Promise<string | undefined>;
}

export function FieldRow({ entry, name, kind, read }: FieldRowProps): VNode {
  const [value, setValue] = useState<string>();
  const hidden = value === undefined;
  const isLiveTotp = entry && name === "totp";

  async function toggle(): Promise<void> {
    setValue(hidden ? await read() : undefined);
  }

  /** What is on show may have been changed since, and is then fetched again. */
  async function currentValue(): Promise<string | undefined> {
    if (hidden || isLiveTotp) return read();
    if (!entry) return value;
    const { version } = await api().describeEntry(entry.id);
    if (version === entry.version) return value;
    const changed = await read();
    refresh();
    return changed;
  }

  function content(): VNode {
    if (hidden) return <span class="dots" role="img" aria-label="hidden" />;
    if (isLiveTotp) return <LiveCode id={entry.id} onEnd={() => setValue(undefined)} />;
    return <Value text={value} />;
  }

  return (
    <li>
      <div class="field-name">
        <div class="row-title">
          <span>{name}</span>
          {kind !== "plain" && <Badge tone={kind === "l3" ? "good" : "warn"}>{KIND_NAMES[kind]}</Badge>}
        </div>
        {entry && (kind === "plain" || isLiveTotp) && <code class="reference">{referenceTo(entry, name)}</code>}
      </div>
      <div class="field-value">{content()}</div>
      <div class="row-end">
        <Button
          tone="quiet"
          icon={hidden ? "show" : "hide"}
          label={`${hidden ? "Show" : "Hide"} ${name}`}
          onClick={toggle}
        />
        <CopyButton what={name} text={currentValue} />
      </div>
    </li>
  );
}

function Value({ text }: { text: string }): VNode {
  const url = /\s/.test(text) ? undefined : webUrl(text);
  if (text === "") return <span class="muted">empty</span>;
  return (
    <code>
      {url ? (
        <a href={url} target="_blank" rel="noreferrer">
          {text}
        </a>
      ) : (
        text
      )}
    </code>
  );
}

/** Each code is recorded as a use, so one that was left on show must not be fetched for ever. */
const LIVE_CODE_SECONDS = 120;
const RETRY_SECONDS = 5;

/** Shows the current TOTP code with a countdown, and fetches the next code when it runs out. */
function LiveCode({ id, onEnd }: { id: number; onEnd(): void }): VNode {
  const [shown, setShown] = useState<{ code?: string; left?: number; problem?: string }>({});
  useEffect(() => {
    const endsAt = nowInSeconds() + LIVE_CODE_SECONDS;
    let code: string | undefined;
    let fetchAt = 0;
    let isFetching = false;

    async function fetchCode(): Promise<void> {
      // The code on show has run out, however long the next one takes.
      code = undefined;
      setShown(({ problem }) => ({ problem }));
      isFetching = true;
      try {
        const totp = await api().totp(id);
        code = totp.code;
        fetchAt = nowInSeconds() + totp.expires_in;
      } catch (error) {
        setShown({ problem: `${messageOf(error)} Trying again…` });
        fetchAt = nowInSeconds() + RETRY_SECONDS;
      }
      isFetching = false;
    }

    async function tick(): Promise<void> {
      if (isFetching) return;
      if (nowInSeconds() >= fetchAt) {
        if (nowInSeconds() >= endsAt) return onEnd();
        await fetchCode();
      }
      if (code) setShown({ code, left: fetchAt - nowInSeconds() });
    }

    const timer = setInterval(tick, 1000);
    tick();
    return () => clearInterval(timer);
  }, [id]);
  if (shown.problem) return <small role="alert">{shown.problem}</small>;
  return (
    <span>
      <code class="totp">{shown.code}</code> {shown.left !== undefined && <small>{shown.left} s left</small>}
    </span>
  );
}
