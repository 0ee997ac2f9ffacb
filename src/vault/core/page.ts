// Lists are answered a page at a time. A query asks for one row more than the page holds, to learn whether more remain.

export interface Page<Item> {
  items: Item[];
  /** Where the next page starts. Unset on the last. */
  next?: number | string;
}

/** Cuts rows down to a page. `cursor` returns the value that the next page starts after. */
export function cutPage<Row>(rows: readonly Row[], limit: number, cursor: (row: Row) => number | string): Page<Row> {
  const items = rows.slice(0, limit);
  const last = items.at(-1);
  const hasMore = last !== undefined && rows.length > items.length;
  return { items, next: hasMore ? cursor(last) : undefined };
}

/** Maps a page's items, and drops those that map to undefined. */
export async function mapPage<From, To>(
  page: Page<From>,
  map: (item: From) => Promise<To | undefined>,
): Promise<Page<To>> {
  const items: (To | undefined)[] = await Promise.all(page.items.map(map));
  return { items: items.filter((item) => item !== undefined), next: page.next };
}
