// What the station's scripts share. Text is only ever set as text.
export const byId = (id) => document.getElementById(id);

const language = JSON.parse(byId("language").textContent);
export const ANSWERS = new Map(Object.entries(language.answers));
export const say = (key, values) => language.texts[key].replace(/\{(\w+)\}/g, (_, name) => values[name]);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function shape(verdict) {
  const made = document.querySelector(".verdict svg").cloneNode(true);
  const name = verdict === "waived" ? "pass_with_waivers" : verdict;
  made.firstChild.setAttribute("href", document.querySelector(`symbol#${name}`) ? `#${name}` : "#incomplete");
  return made;
}

// Draw only what has changed, so that a click or a scroll position is not lost to a redraw.
const drawn = new WeakMap();
export function changed(node, data) {
  const text = JSON.stringify(data);
  return drawn.get(node) !== text && Boolean(drawn.set(node, text));
}

export function announce(id, text) {
  byId(id).hidden = !text;
  if (byId(id).textContent !== text) byId(id).textContent = text;
}
