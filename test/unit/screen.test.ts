import { expect, onTestFinished, test, vi } from "vitest";
import { Screen } from "../../src/cli/run/screen.ts";

/** A screen, and all that reached its terminal, with one letter for each byte. */
function terminal() {
  const shown = [];
  const screen = new Screen((text) => shown.push(text));
  return {
    screen,
    print(text) {
      shown.push(text);
      screen.follow(Buffer.from(text, "latin1"));
    },
    notify: (text) => screen.whenClear(() => shown.push(text)),
    shown: () => shown.join(""),
  };
}

const utf8 = (text) => Buffer.from(text).toString("latin1");

test.each([
  ["a mode", "\x1b[?1049h"],
  ["a colour", "\x1b[38;2;255;128;0;48;2;10;20;30m"],
  ["a cursor shape", "\x1b[2 q"],
  ["a title", `\x1b]2;${utf8("a rather long title, café")}\x07`],
  ["a link", "\x1b]8;;https://example.com/a/long/path\x1b\\"],
  ["an image", "\x1bPq#0;2;0;0;0#0~~@@vv@@~~\x1b\\"],
  ["a character set", "\x1b(B"],
  ["a saved cursor", "\x1b7"],
  ...["é", "€", "🔑"].map((character) => [character, utf8(character)]),
])("a notice waits for the end of %s, wherever it is cut", (_, whole) => {
  for (let cut = 1; cut < whole.length; cut++) {
    const { print, notify, shown } = terminal();
    print(`before${whole.slice(0, cut)}`);
    notify("<show>");
    notify("<remove>");
    for (const byte of whole.slice(cut)) print(byte);
    notify("<next>");
    expect(shown()).toBe(`before${whole}<show><remove><next>`);
  }
});

test("a notice that waited sees the mode that the sequence turned on", () => {
  const { screen, print } = terminal();
  const seen = [];
  print("\x1b[?1049");
  screen.whenClear(() => seen.push(screen.isTakenOver));
  print("h");
  print("\x1b[?1049l");
  screen.whenClear(() => seen.push(screen.isTakenOver));
  expect(seen).toEqual([true, false]);
});

test.each(["\x1b", "\x1b[", "\x1b]2;abc", "\x1bPabc"])("%j, if it never ends, is ended for a notice", (start) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const { print, notify, shown } = terminal();
  print(start);
  notify("<show>");
  expect(shown()).toBe(start);
  vi.runAllTimers();
  notify("<remove>");
  expect(shown()).toBe(`${start}\x1b\\<show><remove>`);
});

test("the output is left alone if no notice is waiting", () => {
  const { screen, print, shown } = terminal();
  print("\x1b[3");
  screen.stopWaiting();
  expect(shown()).toBe("\x1b[3");
});
