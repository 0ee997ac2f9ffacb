const MAX_ITEMS = 1000;

/** A run can last for months, so this map keeps only what was set most recently. */
export class RecentMap<Key, Value> extends Map<Key, Value> {
  override set(key: Key, value: Value): this {
    // A map lists its keys in the order in which they were first set.
    this.delete(key);
    super.set(key, value);
    if (this.size > MAX_ITEMS) this.delete(this.keys().next().value as Key);
    return this;
  }
}
