// Tells whether a piece of text is set off from what is around it, as a value is in a setting, a command or a URL.
//
// Some shapes are everywhere in ordinary text: that of a passphrase fits any few words. Trying every such piece of a
// large transcript would take more digests than the vault allows, so the scan falls back on this rule.

const BEFORE_WORD = /(?:^|[\s"'`=:>→])$/;
const AFTER_WORD = /^(?:$|[\s"'`<@&]|[.,;)\]}](?:$|\s))/;

/** One space does not set off a phrase, since it has such spaces inside it. An indent does. */
const BEFORE_PHRASE = /(?:^|[\n\t"'`=>→]|[:= ] )$/;
const AFTER_PHRASE = /^(?:$|[\n\t"'`<])/;

export function isSetOff(text: string, start: number, end: number, hasSpaces: boolean): boolean {
  const before = text.slice(Math.max(0, start - 2), start);
  const after = text.slice(end, end + 2);
  if (hasSpaces) return BEFORE_PHRASE.test(before) && AFTER_PHRASE.test(after);
  return BEFORE_WORD.test(before) && AFTER_WORD.test(after);
}
