import type { VNode } from "preact";
import { useLoad } from "./load.tsx";

/** The blank margin that scanners need, in modules. */
const QUIET_ZONE = 4;

/** Drawn as one inline path, because the content policy allows neither a data URL nor markup from a string. */
export function QrCode({ text, label }: { text: string; label: string }): VNode {
  const { value: code, error } = useLoad(async () => {
    const { encode } = await import("uqr");
    return encode(text, { ecc: "M", border: QUIET_ZONE });
  }, "once");
  if (error) return <p class="notice">The QR code could not be loaded.</p>;
  if (!code) return <div class="qr-code loading" role="status" aria-label="Loading" />;

  const squares = code.data.flatMap((row, y) => row.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : "")));
  return (
    <svg class="qr-code" role="img" aria-label={label} viewBox={`0 0 ${code.size} ${code.size}`}>
      <path d={squares.join("")} />
    </svg>
  );
}
