// What Home says of backups: when the last good one was made, and what to review after a restore.
import type { VNode } from "preact";
import { DAY } from "../../../src/protocol/limits.ts";
import type { BackupStatus } from "../../../src/protocol/wire/backup.ts";
import { api } from "../../state/session.ts";
import { dateAndTime, nowInSeconds, relativeTime } from "../../text/format.ts";
import { Badge, Row, Section, type Tone } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import type { Item } from "./attention.ts";

const REVIEW_SECONDS = 14 * DAY;
const OVERDUE_SECONDS = 2 * DAY;
/** A download takes a tap, so nobody is expected to make one each day. */
const OLD_DOWNLOAD_SECONDS = 30 * DAY;

export async function findBackupItems(): Promise<Item[]> {
  const lists = await Promise.all([reviewAfterRestore(), failedBackup()]);
  return lists.flat();
}

async function failedBackup(): Promise<Item[]> {
  const { failure } = await api().backupStatus();
  if (!failure) return [];
  const title = `The daily backup failed ${relativeTime(failure.at)}`;
  return [{ title, detail: failure.message, to: "/export", badge: ["bad", "Failing"] }];
}

async function reviewAfterRestore(): Promise<Item[]> {
  const { records } = await api().audit({ action: "vault.restore", outcome: "ok", limit: 1 });
  const [restore] = records;
  if (!restore || nowInSeconds() - restore.at >= REVIEW_SECONDS) return [];
  const backupDate = dateAndTime(Number(restore.target?.replace("backup:", "")));
  const badge: Item["badge"] = ["warn", "Restored"];
  return [
    {
      title: "Review the agents and their rules",
      detail: `The vault was restored to ${backupDate}. Whatever was revoked later is back.`,
      to: "/agents",
      badge,
    },
    {
      title: "Review the hardware keys",
      detail: "The restore brought back the keys and recovery code of that time, even any that were replaced.",
      to: "/keys",
      badge,
    },
  ];
}

export function BackupSummary(): VNode {
  const loading = useLoad(() => api().backupStatus());
  return (
    <Section title="Backups">
      <Loaded from={loading}>
        {(status) => {
          const [tone, text] = badgeOf(status);
          return (
            <ul class="rows">
              <Row title={titleOf(status)} detail={detailOf(status)} to="/export">
                <Badge tone={tone}>{text}</Badge>
              </Row>
            </ul>
          );
        }}
      </Loaded>
    </Section>
  );
}

function titleOf({ last_good_at, last_download_at }: BackupStatus): string {
  if (last_download_at !== null && last_download_at > (last_good_at ?? 0)) {
    return `Last good backup: ${relativeTime(last_download_at)}, as a download`;
  }
  return last_good_at === null ? "There is no backup yet" : `Last good backup: ${relativeTime(last_good_at)}`;
}

function detailOf({ failure, scheduled, hosted }: BackupStatus): string {
  if (failure) return "The vault will try again. Until it succeeds, download one.";
  if (scheduled) return "Made and checked each day. Only the root key opens them.";
  if (hosted) return "Download one that opens with a key of your own.";
  return "For daily ones, set COVAULT_BACKUP_DIR, or deploy with a bucket.";
}

function badgeOf({ failure, scheduled, last_good_at, last_download_at }: BackupStatus): [Tone | undefined, string] {
  if (failure) return ["bad", "Failing"];
  const latest = scheduled ? last_good_at : last_download_at;
  if (latest === null) return ["warn", scheduled ? "Due" : "No backup"];
  const isOld = nowInSeconds() - latest > (scheduled ? OVERDUE_SECONDS : OLD_DOWNLOAD_SECONDS);
  return isOld ? ["warn", "Overdue"] : [undefined, scheduled ? "Daily" : "By hand"];
}
