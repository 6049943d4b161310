// One slot's part of the page.
import { changed, element, say, shape } from "./page.js";
import { play } from "./sounds.js";

export class Slot {
  constructor(node) {
    this.node = node;
    this.name = node.id.replace("slot-", "");
    this.serial = this.part("scan").serial;
    this.answer = this.part("prompt").answer;
    this.waiting = 0; // scans that the station has yet to accept or refuse
    this.refusal = JSON.parse(sessionStorage.getItem(node.id)); // it outlasts a reload, as a verdict does
    this.drawRefusal();
    this.serial.addEventListener("input", () => this.drawRefusal());
  }

  part(name) { return this.node.querySelector(`.${name}`); }
  get busy() { return Boolean(this.run && !this.run.verdict); }
  get free() { return !this.busy && !this.stopped; }
  get prompt() { return this.run?.prompt; }
  get input() { return this.prompt ? this.answer : this.serial; }

  // `text` is the scan that started nothing, if it was one. Without a reason, the refusal goes.
  refuse(reason, text = "", more = {}) {
    this.refusal = reason ? { reason, text, ...more } : null;
    sessionStorage.setItem(this.node.id, JSON.stringify(this.refusal));
    if (reason) play("refused");
    this.drawRefusal();
  }

  drawRefusal() {
    const { reason = "", text = "", code, mayOverride } = this.refusal ?? {};
    this.part("refused").hidden = !reason;
    this.part("refusal").textContent = code === "busy" && this.run?.verdict ? say("was_busy") : reason;
    this.part("entry").hidden = !text;
    this.part("entry span").textContent = text;
    this.part("override").hidden = !mayOverride;
    // From the first key of another unit's serial, the verdict here is plainly an earlier one's.
    const other = text && code !== "stray_answer";
    this.node.classList.toggle("earlier", Boolean(other || this.waiting || this.serial.value));
  }

  draw({ run, golden_due, stopped }, golden) {
    const before = this.run;
    Object.assign(this, { run, stopped });
    if (!changed(this.node, [run, golden_due, stopped])) return;
    const state = !run ? "ready" : run.verdict ?? (run.prompt ? "asking" : "running");
    const next = golden_due ? say("scan_golden", { serial: golden }) : say("scan_next");
    const word = say(state === "ready" && stopped ? "stopped" : state);
    const kind = run?.golden ? say("golden") : run?.attempt > 1 ? say("attempt", { number: run.attempt }) : "";
    this.node.dataset.state = state;
    this.part("verdict use").setAttribute("href", `#${state}`);
    this.part("word").textContent = word;
    // Its width in letters, by which the style sheet fits it in. An East Asian one is nearly two.
    this.node.style.setProperty("--letters", word.length + 0.6 * (word.match(/[^\0-\u10ff]/g)?.length ?? 0));
    this.part("serial").textContent = run?.serial ?? "";
    this.part("attempt").textContent = kind;
    this.part("reason").textContent = run ? run.prompt?.text ?? (run.reason || run.step) : stopped ? "" : next;
    this.part("warnings").textContent = run?.warnings.join("\n") ?? "";
    this.node.querySelector("progress").value = run?.progress ?? 0;
    this.part("halted").hidden = !stopped;
    this.part("halted span").textContent = stopped ? say("slot_stopped", { count: stopped }) : "";
    this.drawTests(run?.tests ?? []);

    this.serial.placeholder = this.busy ? say("scan_wait") : stopped ? "" : next;
    this.part("start").hidden = !this.free;
    this.part("abort").hidden = !this.busy;
    const asked = run?.prompt?.id !== before?.prompt?.id;
    if (asked) this.drawPrompt(run?.prompt);
    if (this.refusal && (this.refusal.code === "slot_stopped" ? !stopped : !this.refusal.text && asked)) this.refuse();
    if (before !== undefined && run?.id !== before?.id && !this.waiting) this.refuse(); // started from elsewhere
    const ended = run?.verdict && (run.id !== before?.id || !before.verdict);
    if (before !== undefined && (ended || (asked && run?.prompt))) play(state);
  }

  drawPrompt(prompt) {
    const confirm = prompt?.kind === "confirm";
    this.askedAt = performance.now(); // what was typed before this is no answer to it
    this.answer.placeholder = say(confirm ? "confirm_hint" : "text_hint");
    for (const button of this.part("prompt").querySelectorAll("button")) button.hidden = !confirm;
    this.part("picture").hidden = !prompt?.picture;
    if (prompt?.picture) Object.assign(this.part("picture"), { src: prompt.picture, alt: prompt.text });
    else this.part("picture").removeAttribute("src");
  }

  // A box that is being typed into stays, or the rest of a scan would land in another.
  drawBoxes() {
    const typing = (input) => input.value !== "" && input === document.activeElement;
    const [scanning, answering] = [typing(this.serial), typing(this.answer)];
    this.part("scan").hidden = answering || (Boolean(this.prompt) && !scanning);
    this.part("prompt").hidden = !answering && (!this.prompt || scanning);
    for (const input of [this.serial, this.answer]) if (input.form.hidden) input.value = "";
    this.drawRefusal();
  }

  drawTests(tests) {
    const list = this.part("tests");
    if (!changed(list, tests)) return;
    const reading = ({ title, value, limits, verdict, waived }) =>
      element("p", { className: waived ? "waived" : verdict }, element("span", {}, title), element("b", {}, value), element("small", {}, limits));
    list.replaceChildren(...tests.map(({ title, verdict, measurements }) =>
      element("li", { className: verdict }, element("h3", {}, shape(verdict), title), ...measurements.map(reading))));
    const telling = list.querySelector("li.fail, li.error, li.waived, li.running");
    if (telling) list.scrollTop = telling.offsetTop + telling.offsetHeight - list.clientHeight;
  }
}
