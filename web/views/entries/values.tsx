// A value is fetched when it is asked for, and not before: opening an entry discloses nothing.
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { formatReference, referenceTo } from "../../../src/protocol/references.ts";
import type { Entry, FieldKind } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { decryptField } from "../../crypto/l3.ts";
import { api } from "../../state/session.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { nowInSeconds, webUrl } from "../../text/format.ts";
import { Button, messageOf } from "../../ui/controls.tsx";
import { CopyButton } from "../../ui/copy.tsx";
import { Badge } from "../../ui/layout.tsx";
import { needL3Key } from "../keys/l3-key.tsx";

/** Gives undefined if the user backs out of a tap. */
export async function readValue(id: number, field: string, kind: FieldKind): Promise<string | undefined> {
  if (kind === "plain" || field === "totp") return api().read(formatReference({ entry: id, field }));
  return kind === "l3" ? valueIn(await api().getEntry(id), field) : revealValue(id, field);
}

export async function revealValue(id: number, field: string): Promise<string | undefined> {
  const revealed = await tap(changes.revealEntry(id));
  return revealed && valueIn(revealed.result, field);
}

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
  entry?: Pick<Entry, "id" | "name">;
  name: string;
  kind: FieldKind;
  read(): Promise<string | undefined>;
}

export function FieldRow({ entry, name, kind, read }: FieldRowProps): VNode {
  const [value, setValue] = useState<string>();
  const hidden = value === undefined;
  const live = entry && name === "totp";
  const toggle = async (): Promise<void> => setValue(hidden ? await read() : undefined);
  return (
    <li>
      <div class="field-name">
        <div class="row-title">
          <span>{name}</span>
          {kind !== "plain" && <Badge tone={kind === "l3" ? "good" : "warn"}>{KIND_NAMES[kind]}</Badge>}
        </div>
        {entry && (kind === "plain" || live) && <code class="reference">{referenceTo(entry, name)}</code>}
      </div>
      <div class="field-value">
        {hidden ? (
          <span class="dots" role="img" aria-label="hidden" />
        ) : live ? (
          <LiveCode id={entry.id} />
        ) : (
          <Value text={value} />
        )}
      </div>
      <div class="row-end">
        <Button
          tone="quiet"
          icon={hidden ? "show" : "hide"}
          label={`${hidden ? "Show" : "Hide"} ${name}`}
          onClick={toggle}
        />
        <CopyButton what={name} text={hidden || live ? read : value} />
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

function LiveCode({ id }: { id: number }): VNode {
  const [shown, setShown] = useState<{ code: string; left?: number }>({ code: "" });
  useEffect(() => {
    let current = { code: "", until: 0 };
    async function tick(): Promise<void> {
      if (nowInSeconds() >= current.until) {
        current.until = Infinity;
        const { code, expires_in } = await api().totp(id);
        current = { code, until: nowInSeconds() + expires_in };
      }
      if (current.until < Infinity) setShown({ code: current.code, left: current.until - nowInSeconds() });
    }
    const safely = (): Promise<void> => tick().catch((error) => setShown({ code: messageOf(error) }));
    const timer = setInterval(safely, 1000);
    safely();
    return () => clearInterval(timer);
  }, [id]);
  return (
    <span>
      <code class="totp">{shown.code}</code> {shown.left !== undefined && <small>{shown.left} s left</small>}
    </span>
  );
}
