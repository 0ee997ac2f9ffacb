// A spreadsheet takes what is typed for a number, a date or a formula if it can, and forgets the text. This tells when.
import type { CellType } from "./rows.ts";

/** In English and as other languages show them. */
const ERROR =
  /^(#(NAME\?|VALUE!|REF!|DIV\/0!|NUM!|NULL!|N\/A|SPILL!|CALC!|ERROR!|WERT!|BEZUG!|ZAHL!|NV|NOM\?|VALEUR!|¿NOMBRE\?|¡?VALOR!|¡REF!|NOME\?|VALORE!|NAAM\?|WAARDE!|NAZWA\?|NAMN\?|NAVN\?|ИМЯ\?)|Err:5\d\d)$/;
const MONTH = "(jan|feb|mar|mär|mrz|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez)";

const SIGNS: [sign: RegExp, cause: string][] = [
  [/^-?\d([.,]\d+)?E[+-]\d{2,3}$/i, "looks like a number that a spreadsheet rounded"],
  [/^[1-9]\d{14}0+$/, "looks like a long number whose last digits a spreadsheet turned to zeros"],
  [new RegExp(`^(\\d\\d?(-|\\. )${MONTH}(-\\d+)?|${MONTH}-\\d\\d)$`, "i"), "looks like a date that a spreadsheet made"],
  [/^(\d\d?[/.]\d\d?[/.]\d{4}|\d{4}-\d\d-\d\d)( [\d:]+)?$/, "looks like a date that a spreadsheet made"],
  [/^(TRUE|FALSE|WAHR|FALSCH|VRAI|FAUX)$/, "looks like a truth value that a spreadsheet made"],
  [/^[^\S\n]|[^\S\n]$/, "starts or ends with a space, which was kept"],
  [/^#{5,}$/, "is what a spreadsheet shows in a column that is too narrow"],
  [/^(="[^"]*"$|'[=+@-])/, "starts with marks that may only be there to keep a spreadsheet from changing it"],
];

const TYPE_CAUSES: Record<CellType, string> = {
  number: "is a number in the spreadsheet, which drops leading zeros and any digits after the 15th",
  date: "is a date in the spreadsheet, which may not be what was typed",
  boolean: "is a truth value in the spreadsheet, which may not be what was typed",
  formula: "is a formula in the spreadsheet, which may not be what was typed",
};

/** Returns why a cell may not hold what was typed. Numbers and dates are at home in a column that is not secret. */
export function damageTo(value: string, type: CellType | undefined, isSecret: boolean): string | undefined {
  if (ERROR.test(value)) return "is a spreadsheet's error message, and what was typed is lost";
  if (!isSecret) return undefined;
  return type ? TYPE_CAUSES[type] : SIGNS.find(([sign]) => sign.test(value))?.[1];
}
