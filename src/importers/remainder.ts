// Says what an import leaves in the file alone. The console and the command call it complete only if that is nothing.
import type { Comparison } from "./compare.ts";
import { type ImportedEntry, type Parsed, placeInFile } from "./item.ts";

/**
 * Returns each part of the file that is not known to be stored. `taken` is the comparison with only the offers that the
 * user took, and `unticked` holds the entries that they left out.
 */
export function notStored(
  parsed: Parsed,
  taken: Comparison,
  unticked: ReadonlySet<ImportedEntry> = new Set(),
): string[] {
  const ofEntries = parsed.entries.flatMap((entry, index) => {
    const label = `${entry.name} (${placeInFile(entry, index).replace(/^./, (first) => first.toLowerCase())})`;
    const isSkipped = taken.same.has(entry) || taken.alike.has(entry);
    if (!isSkipped && unticked.has(entry)) return [label];

    const parts = [...(taken.alike.get(entry)?.uncompared ?? taken.changed.get(entry)?.notStored ?? [])];
    const keepsItsSettings = isSkipped || taken.changed.has(entry);
    if (keepsItsSettings && entry.broker) parts.push("broker");
    return parts.length > 0 ? [`the ${parts.join(" and ")} of ${label}`] : [];
  });
  return [...(parsed.leftOut ?? []), ...ofEntries];
}

const LISTED = 10;

/** Returns why the file must be kept, or undefined if every value of it is stored. */
export function reasonToKeep(missing: readonly string[], warnings: readonly string[]): string | undefined {
  if (missing.length === 0) {
    return warnings.length > 0 ? "Keep the file until you have checked the warnings." : undefined;
  }
  const more = missing.length > LISTED ? `, and ${missing.length - LISTED} more` : "";
  return `Keep the file. This import does not store ${missing.slice(0, LISTED).join(", ")}${more}.`;
}
