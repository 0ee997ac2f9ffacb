import type { VNode } from "preact";

const PATHS = {
  home: "M4 11l8-6.5 8 6.5M6 9.5V19h12V9.5M10 19v-5h4v5",
  entries: "M4 6a2 2 0 0 1 2-2h12a2 2 0 0 1 2 2v12a2 2 0 0 1-2 2H6a2 2 0 0 1-2-2zM8 9h8M8 12.5h8M8 16h4",
  agents: "M12 4v3M5 10a3 3 0 0 1 3-3h8a3 3 0 0 1 3 3v6a3 3 0 0 1-3 3H8a3 3 0 0 1-3-3zM9.5 12v2M14.5 12v2",
  requests: "M4 13l2.5-8h11l2.5 8v6H4zM4 13h5l1 2.5h4l1-2.5h5",
  activity: "M3 12h4l2.5-7 5 14 2.5-7h4",
  key: "M11 12a4 4 0 1 1-8 0 4 4 0 0 1 8 0zM11 12h10v3.5M17 12v2.5",
  plus: "M12 5v14M5 12h14",
  close: "M6 6l12 12M18 6L6 18",
  check: "M5 12.5l4.5 4.5L19 7.5",
  copy: "M9 9h11v11H9zM15 5.5V4H4v11h1.5",
  show: "M2.5 12S6 5.5 12 5.5 21.5 12 21.5 12 18 18.5 12 18.5 2.5 12 2.5 12zM14.5 12a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0z",
  hide: "M3 10c2 3 5 5 9 5s7-2 9-5M12 15v3.5M6.5 13.5l-2 2.7M17.5 13.5l2 2.7",
  generate: "M5 5h14v14H5zM9 9h.01M15 9h.01M12 12h.01M9 15h.01M15 15h.01",
  back: "M14.5 6l-6 6 6 6",
  leave: "M10 5H5v14h5M10 12h10M16.5 8.5L20 12l-3.5 3.5",
} as const;

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

export function Brand(): VNode {
  return (
    <span class="brand">
      <svg viewBox="0 0 32 32" aria-hidden="true">
        <rect width="32" height="32" rx="8" />
        <path d="M22.1 10.9a8 8 0 1 0 0 10.2" />
        <circle cx="16" cy="16" r="2.6" />
      </svg>
      Covault
    </span>
  );
}
