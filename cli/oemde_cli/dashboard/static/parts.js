// Elements and formats. Strings only ever become text nodes, so users' text cannot become markup.

export const byId = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

// Leaves alone what has not changed, or is being selected, so that a value can be copied from a live page.
export function fill(id, ...children) {
  const [old, next] = [byId(id), el("div", "", ...children)];
  const selection = getSelection();
  if (old.innerHTML === next.innerHTML || (!selection.isCollapsed && old.contains(selection.anchorNode))) return;
  const scrolled = old.querySelector(".scroll")?.scrollLeft;
  old.replaceChildren(...next.childNodes);
  if (scrolled) old.querySelector(".scroll")?.scrollTo(scrolled, 0);
}

// A heading that starts with # is that of a column of numbers.
export function table(headings, rows) {
  const line = (tag, cells) =>
    el("tr", "", ...cells.map((cell, i) => el(tag, headings[i].startsWith("#") ? "number" : "", ...[cell].flat())));
  const head = el("thead", "", line("th", headings.map((heading) => heading.replace("#", ""))));
  return el("div", "scroll", el("table", "", head, el("tbody", "", ...rows.map((row) => line("td", row)))));
}

export const note = (...children) => el("p", "note", ...children);
export const text = (words) => el("span", "text", words);
export const soft = (words) => el("span", "soft", words);
export const badge = (kind, words = kind) => el("span", `badge ${kind}`, words);
export const exact = (value) => titled(text(Number.isSafeInteger(value) ? String(value) : number(value)), String(value));
export const titled = (node, title) => Object.assign(node, { title });
export const tile = (label, kind, value, ...rest) => el("div", "card", soft(label), el("strong", kind, value), ...rest);

export function bar(fraction) {
  const filled = el("i");
  filled.style.width = `${100 * fraction}%`;
  return el("span", "bar", filled);
}

export const count = (n) => n.toLocaleString("en");
export const plural = (n, word) => `${count(n)} ${word}${n === 1 ? "" : "s"}`;
export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

export function number(value, digits = 6) {
  if (typeof value !== "number") return String(value);
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 10 ** Math.max(digits, 6)) ? rounded.toExponential().replace("+", "") : String(rounded);
}

export const timeUnit = (seconds) =>
  [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];

export function duration(seconds) {
  const [unit, size] = timeUnit(seconds);
  const amount = Math.max(seconds, 0) / size;
  return `${amount < 10 ? Number(amount.toFixed(amount < 1 ? 2 : 1)) : Math.round(amount)} ${unit}`;
}

export const date = (time) => new Date(1000 * time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

// A report has no present, so it gives dates.
export function when(time, now) {
  if (now === undefined) return `on ${date(time)}`;
  return now - time < 1 ? "just now" : `${duration(Math.round(now - time))} ago`;
}
