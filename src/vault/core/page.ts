export interface Page<Item> {
  items: Item[];
  /** Where the next page starts. Unset on the last. */
  next?: number | string;
}

/** Cuts rows, which were selected with one to spare, down to a page. */
export function cutPage<Row>(rows: readonly Row[], limit: number, cursor: (row: Row) => number | string): Page<Row> {
  const items = rows.slice(0, limit);
  const last = items.at(-1);
  return { items, next: last !== undefined && rows.length > items.length ? cursor(last) : undefined };
}

/** Maps a page's items, and drops those that map to undefined. */
export async function mapPage<From, To>(
  page: Page<From>,
  map: (item: From) => Promise<To | undefined>,
): Promise<Page<To>> {
  const items: (To | undefined)[] = await Promise.all(page.items.map(map));
  return { items: items.filter((item) => item !== undefined), next: page.next };
}
