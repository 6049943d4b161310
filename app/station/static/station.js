// The operator's page. The state lives on the server; here is where keys go, and what they do.
// Every entry ends in a run, an answer or a new lot or operator that is shown, or else a refusal.
import { call } from "./api.js";
import { Box, raw } from "./box.js";
import { ANSWERS, announce, byId, changed, element, say, shape } from "./page.js";
import { Slot } from "./slot.js";

const PERIOD_MS = 150;
const READING_MS = 500; // an answer begun sooner after another is the same one, pressed twice
const LONE_KEY_MS = 250; // a digit with nothing after it is not the start of a scan
const IDLE_MS = 15_000; // before Lot or Operator gives the focus back

const slots = [...document.querySelectorAll(".slot")].map((node) => new Slot(node));
const fields = [...document.querySelectorAll(".top input")];
const chooser = byId("which");
let current = slots[0];

// Entries are dealt with one at a time and in order, each on the state that the last one left.
let queue = Promise.resolve();
const inOrder = (action) => (queue = queue.then(action).catch(console.error).then(refresh));
const inTurn = () => [...slots.slice(slots.indexOf(current)), ...slots.slice(0, slots.indexOf(current))];

function take(input) {
  input.value = "";
  announce("taken", "");
}

function scan(slot, { text, before }, override = false) {
  take(slot.serial);
  if (before) return slot.refuse(say("mixed"), text);
  start(slot, text, "scans", { text: raw(text), override });
}

function start(slot, text, path, body) {
  slot.waiting++;
  slot.refuse();
  inOrder(async () => {
    try {
      const facts = { slot: slot.name, lot: byId("lot").value, operator: byId("operator")?.value ?? "" };
      const run = await call(path, { ...body, ...facts });
      for (const each of slots) if (each.refusal?.text.toUpperCase() === text.toUpperCase()) each.refuse();
      slot.started = run.id;
      await refresh();
    } catch ({ message, code, overridable, slot: place }) {
      const twin = code === "being_tested" && slots[place - 1].run?.id; // this refusal goes when that run ends
      slot.refuse(message, text, { code, twin, mayOverride: overridable && byId("user")?.dataset.role === "engineer" });
    } finally {
      slot.waiting--;
    }
  });
}

let answered = { at: -Infinity };
function answer(slot, { text, before, began, at }) {
  const asked = slot.prompt;
  const reply = asked?.kind === "confirm" ? ANSWERS.get(text.trim().toLowerCase()) : text.replace(/[␄␝␞]/g, " ");
  const stray = ANSWERS.has(text.trim().toLowerCase()) || text.length < 3 ? "" : text; // a scan, most likely
  take(slot.answer);
  if (!asked || began < slot.askedAt) return slot.refuse(say("closed"), stray);
  if (reply === undefined) return text.trim() && slot.refuse(say("not_an_answer"), stray);
  if (before) return slot.refuse(say("mixed"), stray);
  if (asked.id === answered.id) return;
  if (began - answered.at < READING_MS) return slot.refuse(say("too_soon"));
  answered = { id: asked.id, at };
  if (!slot.refusal?.text) slot.refuse();
  if (asked.kind === "text" && text) announce("taken", say("answer_taken", { text, slot: slot.name }));
  const path = `runs/${slot.run.id}/answer`;
  inOrder(() => call(path, { prompt: asked.id, answer: reply }).catch(({ message }) => {
    answered = { at: -Infinity };
    slot.refuse(message, stray);
  }));
}

// Not in turn with the entries: nothing may hold up an abort.
function abort(chosen) {
  for (const slot of chosen.filter((each) => each.busy)) {
    call(`runs/${slot.run.id}/abort`, {}).catch(({ message }) => slot.refuse(message));
  }
}

// The focus moves on by itself, so it does not tell which of several runs is meant.
async function escape() {
  if (!chooser.hidden) return choose("");
  for (const slot of slots) slot.serial.value = slot.answer.value = "";
  if (slots.some((slot) => slot.waiting)) await queue;
  const busy = slots.filter((slot) => slot.busy);
  if (busy.length < 2) return abort(busy);
  chooser.hidden = false;
  chooser.querySelector("input").focus();
}

function choose(text) {
  chooser.hidden = true;
  chooser.querySelector("input").value = "";
  current.input.focus();
  if (/^\d$/.test(text)) abort(slots.filter((slot) => text === "0" || text === slot.name));
  else if (text) current.refuse(say("wrong_box_choosing"), text);
}

// A unit's scan is not taken for a lot or a name, unless it is entered there twice.
function setField(field, { text, before, key }) {
  const name = say(field.id);
  const earlier = sessionStorage.getItem(field.id) ?? "";
  const keep = (value) => sessionStorage.setItem(field.id, (field.value = value));
  const scanned = text.slice(before.length);
  const next = fields[fields.indexOf(field) + 1];
  const slot = current;
  keep(before || text);
  (key === "Tab" && next?.value === "" ? next : slot.input).focus();
  announce("taken", "");
  if (before) return slot.refuse(say("wrong_box", { field: name }), scanned);
  if (text === earlier) return;
  slot.waiting++;
  inOrder(async () => {
    const { unit } = await call("scans/guess", { text: raw(text) }).catch(() => ({}));
    slot.waiting--;
    if (unit && field.doubted !== text) {
      field.doubted = text;
      keep(earlier);
      return slot.refuse(say("wrong_box", { field: name }), text);
    }
    if (slot.refusal?.text === text) slot.refuse();
    announce("taken", say("field_set", { field: name, text }));
  });
}

// The focus never leaves a box that has text in it. From an empty one it goes to a new question,
// or from a slot that has just started to the next free one. It never jumps between free slots,
// where the next serial would go to the wrong fixture.
function placeFocus() {
  for (const slot of slots) slot.drawBoxes();
  const active = document.activeElement;
  const inBox = active.matches("input") && active.checkVisibility();
  if (!chooser.hidden || (fields.includes(active) && performance.now() - active.usedAt < IDLE_MS)) return;
  if (inBox && active.value && !fields.includes(active)) return;
  const adrift = active === document.body || !active.checkVisibility() || fields.includes(active);
  if (adrift && getSelection().type === "Range" && !inBox) return;
  const asking = inTurn().find((slot) => slot.prompt && slot.prompt.id !== slot.offered);
  const leaving = current.started === current.run?.id && current.busy;
  if (leaving) current.started = null;
  if (asking && (adrift || active.name !== "answer")) {
    asking.offered = asking.prompt.id;
    asking.input.focus();
  } else if (adrift || (leaving && active === current.serial)) {
    (inTurn().find((slot) => slot.prompt) ?? inTurn().find((slot) => slot.free) ?? current).input.focus();
  }
}

function draw(state) {
  byId("simulated").hidden = !state.simulated;
  byId("unfocused").hidden = document.hasFocus();
  announce("notice", state.notice);
  state.slots.forEach((slot, n) => slots[n].draw(slot, state.golden));
  const running = slots.filter((slot) => slot.busy).map((slot) => slot.run.id);
  for (const slot of slots) if (slot.refusal?.twin && !running.includes(slot.refusal.twin)) slot.refuse();
  for (const button of chooser.querySelectorAll("button")) button.disabled = slots[button.value - 1]?.busy === false;
  if (!chooser.hidden && !running.length && !chooser.querySelector("input").value) choose("");

  const { pass: passed, fail: failed, pass_with_waivers: waived } = state.counts;
  byId("counts").textContent = say("counts", { passed, failed }) + (waived ? `, ${say("counts_waived", { waived })}` : "");
  if (changed(byId("recent"), state.recent)) {
    byId("recent").replaceChildren(...state.recent.map(({ id, serial, verdict }) =>
      element("a", { href: `/runs/${id}`, className: verdict, title: say(verdict), tabIndex: -1 }, shape(verdict), serial)));
  }
  if (changed(byId("examples"), state.examples)) {
    const offer = (serial) => start(inTurn().find((slot) => slot.free) ?? current, serial, "runs", { serial });
    byId("examples").replaceChildren(...Object.entries(state.examples).map(([kind, serial]) =>
      element("button", { onclick: () => offer(serial), tabIndex: -1 }, say(`try_${kind}`, { serial }))));
  }
  placeFocus();
}

let asked = 0;
let shown = 0;
async function refresh() {
  const turn = ++asked;
  try {
    const state = await call("station");
    if (turn < shown) return; // a later answer has overtaken this one
    shown = turn;
    if (state.slots.length !== slots.length) location.reload();
    draw(state);
    byId("lost").hidden = true;
  } catch (trouble) {
    if (trouble.status === 401) location.replace("/login");
    else byId("lost").hidden = false;
  }
}

for (const slot of slots) {
  new Box(slot.serial, (entry) => scan(slot, entry));
  new Box(slot.answer, (entry) => answer(slot, entry), { takesEmpty: true });
  for (const button of slot.part("prompt").querySelectorAll("button")) {
    button.onclick = ({ timeStamp: at }) => answer(slot, { text: button.value, began: at, at });
  }
  slot.part("override").onclick = () => scan(slot, { text: slot.refusal.text }, true);
  slot.part("abort").onclick = () => abort([slot]);
  slot.part("clear")?.addEventListener("click", () =>
    inOrder(() => call(`slots/${slot.name}/clear`, {}).catch(({ message }) => slot.refuse(message))));
  slot.part("panel").onclick = () => getSelection().type === "Range" || slot.input.focus();
}
for (const field of fields) {
  field.value = sessionStorage.getItem(field.id) ?? "";
  new Box(field, (entry) => setField(field, entry), { takesEmpty: true });
  for (const kind of ["focus", "keydown", "input"]) field.addEventListener(kind, () => (field.usedAt = performance.now()));
  field.addEventListener("focus", () => field.select()); // so that a scan replaces what is there
  field.addEventListener("blur", () => sessionStorage.setItem(field.id, field.value));
}
const choice = chooser.querySelector("input");
new Box(choice, ({ text }) => choose(text.trim()));
choice.oninput = () => setTimeout(() => /^\d$/.test(choice.value) && choose(choice.value), LONE_KEY_MS);
for (const button of chooser.querySelectorAll("button")) button.onclick = () => choose(button.value);
byId("log-out")?.addEventListener("click", () => call("logout", {}).then(() => location.replace("/login")));

// A button that kept the focus would be pressed again by the next scan's Enter.
document.addEventListener("mousedown", (event) => event.target.closest("button") && event.preventDefault());
document.addEventListener("focusin", ({ target }) => {
  current = slots.find((slot) => slot.node.contains(target)) ?? current;
});
document.addEventListener("keydown", (event) => {
  const { key, target, ctrlKey, altKey, metaKey } = event;
  const character = key.length === 1 && key !== " " && !metaKey && ctrlKey === altKey;
  if (key === "Escape") {
    if (!event.repeat) escape();
  } else if (character && !(target.matches("input") && target.checkVisibility())) {
    (chooser.hidden ? current.input : choice).focus(); // in time for this very key to land there
  }
});

for (;;) {
  await refresh();
  await new Promise((resume) => setTimeout(resume, PERIOD_MS));
}
