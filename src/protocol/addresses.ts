// IP addresses as 128-bit numbers. IPv4 lives at ::ffff:0:0/96, so one comparison serves both families.

const IPV4_BASE = 0xffffn << 32n;
const IPV4_PREFIX_BITS = 96;
const OCTET = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const IPV4 = new RegExp(`^${OCTET}(?:\\.${OCTET}){3}$`);

/** Only the usual notations: `010.1.1.1` and `1.1` mean different things to different programs. */
export function parseAddress(text: string): bigint | undefined {
  return IPV4.test(text) ? parseIpv4(text) : parseIpv6(text);
}

function parseIpv4(text: string): bigint {
  const bits = text.split(".").reduce((sum, octet) => (sum << 8n) | BigInt(octet), 0n);
  return IPV4_BASE | bits;
}

function parseIpv6(text: string): bigint | undefined {
  // The URL parser checks the notation, and writes it out again as hex groups with at most one "::".
  const url = `http://[${text}]`;
  if (!/^[\da-f:.]+$/i.test(text) || !URL.canParse(url)) return undefined;
  const normalised = new URL(url).hostname.slice(1, -1);

  const [head = [], tail = []] = normalised.split("::").map((half) => half.split(":").filter(Boolean));
  const zeros = Array<string>(8 - head.length - tail.length).fill("0");
  return [...head, ...zeros, ...tail].reduce((sum, group) => (sum << 16n) | BigInt(`0x${group}`), 0n);
}

export interface Range {
  address: bigint;
  /** The number of trailing bits that may differ. */
  hostBits: bigint;
}

/** An address, or a CIDR block. */
export function parseRange(text: string): Range | undefined {
  const [, host = "", prefix] = /^([^/]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  const bits = prefix === undefined ? 128 : Number(prefix) + (IPV4.test(host) ? IPV4_PREFIX_BITS : 0);
  return address === undefined || bits > 128 ? undefined : { address, hostBits: BigInt(128 - bits) };
}

function isIpv4(address: bigint): boolean {
  return address >> 32n === IPV4_BASE >> 32n;
}

/** An IPv6 block holds no IPv4 address unless it is written as one: `::/0` is not `0.0.0.0/0`. */
export function inRanges(text: string | null, ranges: readonly string[]): boolean {
  const address = parseAddress(text ?? "");
  if (address === undefined) return false;
  return ranges.map(parseRange).some((range) => {
    if (!range || (isIpv4(address) && range.hostBits > 32n)) return false;
    return address >> range.hostBits === range.address >> range.hostBits;
  });
}

/** What one party is likely to control: an IPv4 address, or an IPv6 /64. */
export function networkOf(text: string | null): string {
  const address = parseAddress(text ?? "") ?? 0n;
  return (isIpv4(address) ? address : (address >> 64n) << 64n).toString(16);
}

/** Loopback, private, link-local, shared, documentation, multicast and reserved blocks, and tunnels that could lead to them. */
const NOT_PUBLIC =
  `0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24
  192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3
  2001::/23 2001:db8::/32 2002::/16 3fff::/20`.split(/\s+/);

export function isPublicAddress(text: string): boolean {
  return inRanges(text, ["0.0.0.0/0", "2000::/3"]) && !inRanges(text, NOT_PUBLIC);
}
