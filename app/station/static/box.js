// A text box that a scanner or a person types into. A scanner is a keyboard that types fast, and
// ends with Enter, Tab or both.
const SCANNER_GAP_MS = 50; // no person keeps this pace for
const SCANNER_KEYS = 4; // this many keys
const PAUSE_MS = 500; // keys that came this long before a scan are not part of it
const ABANDONED_MS = 10_000; // nor are those that came this long before anything
const SUFFIX_MS = 300; // an Enter or a Tab this soon after another is the same scanner's

// A label's control characters arrive as Ctrl and a key. The box shows a picture of each.
const CONTROLS = { "]": "␝", "\x1d": "␝", "^": "␞", "\x1e": "␞", d: "␄" };
export const raw = (text) => text.replace(/[␄␝␞]/g, (picture) => String.fromCharCode(picture.charCodeAt() - 0x2400));

let enteredAt = -Infinity;

export class Box {
  // onEnter gets { text, before, began, at, key }. `before` is the part that an earlier hand left.
  constructor(input, onEnter, { takesEmpty = false } = {}) {
    Object.assign(this, { input, onEnter, takesEmpty, keys: [] });
    input.addEventListener("keydown", (event) => this.press(event));
    input.addEventListener("input", ({ timeStamp }) => {
      if (!input.value.endsWith("\t")) return; // some scanners hand over text, and press no keys
      input.value = input.value.trimEnd();
      this.enter({ timeStamp, key: "Tab" });
    });
    input.form?.addEventListener("submit", (event) => {
      event.preventDefault();
      this.enter(event);
    });
  }

  press(event) {
    const { key, ctrlKey, altKey, metaKey, timeStamp } = event;
    const control = ctrlKey && !altKey; // both together are AltGr
    if (event.isComposing) return;
    if (key === "Enter" || (key === "Tab" && !event.shiftKey) || (control && /^[jm]$/i.test(key))) {
      const empty = !this.input.value.trim();
      const suffix = empty && timeStamp - enteredAt < SUFFIX_MS;
      if (empty && key === "Tab" && !suffix) return; // it moves the focus, as ever
      event.preventDefault();
      if (!suffix && !event.repeat) this.enter(event);
    } else if ((control || key < " ") && CONTROLS[key.toLowerCase()]) {
      event.preventDefault();
      this.input.setRangeText(CONTROLS[key.toLowerCase()], this.input.selectionStart, this.input.selectionEnd, "end");
    } else if (key.length === 1 && !control && !metaKey) {
      if (this.input.selectionStart === 0 && this.input.selectionEnd === this.input.value.length) this.keys = [];
      this.keys.push({ at: timeStamp, place: this.input.selectionStart });
    } else if (key === "Backspace" || key === "Delete") {
      this.keys = []; // someone is looking at the text, and mending it
    }
  }

  enter({ timeStamp, key }) {
    const text = this.input.value;
    if (!text.trim() && !this.takesEmpty) return;
    const entry = { text, before: text.slice(0, this.join()), began: this.keys[0]?.at ?? timeStamp, at: timeStamp, key };
    this.keys = [];
    enteredAt = timeStamp;
    this.onEnter(entry);
  }

  // Where in the text one entry was run into another, or 0.
  join() {
    const gap = (n) => this.keys[n].at - this.keys[n - 1].at;
    const pause = this.keys.findLastIndex((_, n) => n > 0 && gap(n) > PAUSE_MS);
    const tail = this.keys.slice(pause);
    const scanned = pause > 0 && tail.length >= SCANNER_KEYS && tail.at(-1).at - tail[0].at < SCANNER_GAP_MS * (tail.length - 1);
    return (scanned ? tail[0] : this.keys.findLast((_, n) => n > 0 && gap(n) > ABANDONED_MS))?.place ?? 0;
  }
}
