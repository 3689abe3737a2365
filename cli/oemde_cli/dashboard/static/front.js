// The card of several objectives: the front, the design of the member that is picked, and the hypervolume.

import { count, duration, el, exact, fill, note, number, percent, plural, soft, table, text } from "./parts.js";
import { scale, svg } from "./svg.js";

const [LEFT, RIGHT, TOP] = [58, 16, 22];
const PAIRS = { 2: [[0, 1]], 3: [[0, 1], [0, 2], [1, 2]] };
let latest, pickedId;

const label = (words, x, y, anchor = "middle") => svg("text", { x, y, "text-anchor": anchor }, words);
const short = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);
const title = ({ name, goal }) => `${short(name, 30)}, to ${goal}`;
const picked = () => latest.members.find((m) => m.id === pickedId) ?? latest.members.find((m) => m.marks.includes("balanced"));
const picture = (width, height, words, parts) => svg("svg", { width, height, role: "img", "aria-label": words }, ...parts);

// The picked one comes last, so that it lies on top.
function members(tag, place) {
  const chosen = picked();
  return [...latest.members.filter((member) => member !== chosen), chosen].map((member) => {
    const kind = member === chosen ? "member picked" : member.marks.length ? "member marked" : "member";
    const words = latest.objectives.map(({ name }, i) => `${name} = ${number(member.values[i])}`).join(", ");
    return svg(tag, { class: kind, "data-id": member.id, ...place(member) }, svg("title", {}, words));
  });
}

const frame = (x, y, width, bottom, xText, yText) => [
  ...y.ticks.flatMap((tick) => [
    svg("path", { d: `M${LEFT} ${y.at(tick)}H${width - RIGHT}` }),
    label(yText(tick), LEFT - 6, y.at(tick) + 4, "end"),
  ]),
  ...x.ticks.map((tick) => label(xText(tick), x.at(tick), bottom + 16)),
];

function scatter([first, second], width, bottom) {
  const [across, up] = [latest.objectives[first], latest.objectives[second]];
  const x = scale([across.low, across.high], across.log, LEFT, width - RIGHT, Math.max(width / 90, 3));
  const y = scale([up.low, up.high], up.log, bottom, TOP, 6);
  const others = latest.others
    .map((values) => [x.at(values[first]), y.at(values[second])])
    .filter(([left, top]) => left >= LEFT && left <= width - RIGHT && top >= TOP && top <= bottom);
  return picture(width, bottom + 38, `${up.name} against ${across.name}`, [
    ...frame(x, y, width, bottom, (tick) => number(tick, 5), (tick) => number(tick, 4)),
    label(title(up), LEFT, 12, "start"),
    label(title(across), (LEFT + width) / 2, bottom + 32),
    svg("path", { class: "others", d: others.map((at) => `M${at.join(" ")}h0`).join("") }),
    ...members("circle", ({ values }) => ({ cx: x.at(values[first]), cy: y.at(values[second]), r: 4 })),
  ]);
}

// Each objective's best is at the bottom.
function parallel(width, bottom) {
  const gap = width / latest.objectives.length;
  const axes = latest.objectives.map((objective, i) => {
    const ends = objective.goal === "maximize" ? [TOP, bottom] : [bottom, TOP];
    return { ...objective, x: Math.round(gap * (i + 0.5)), y: scale([objective.low, objective.high], objective.log, ...ends, 2) };
  });
  const parts = axes.flatMap(({ x, name, goal, low, high }) => [
    svg("path", { class: "zero", d: `M${x} ${TOP}V${bottom}` }),
    label(number(goal === "maximize" ? low : high, 3), x, TOP - 8),
    label(number(goal === "maximize" ? high : low, 3), x, bottom + 16),
    label(short(name, Math.floor(gap / 7)), x, bottom + 32),
  ]);
  const line = ({ values }) => ({ d: `M${axes.map(({ x, y }, i) => `${x} ${y.at(values[i])}`).join("L")}` });
  return picture(width, bottom + 38, "The front in parallel coordinates", [...parts, ...members("path", line)]);
}

function growth(width, bottom = 130) {
  const { evaluations, seconds, shares } = latest.growth;
  const x = scale([0, evaluations.at(-1)], false, LEFT, width - RIGHT, Math.min(width / 90, evaluations.at(-1)));
  const y = scale([0, 1], false, bottom, TOP, 3);
  const steps = shares.map((share, i) => `H${x.at(evaluations[i])}V${y.at(share)}`).join("");
  return picture(width, bottom + 38, "The hypervolume over time", [
    ...frame(x, y, width, bottom, count, percent),
    label("Hypervolume, of the latest", LEFT, 12, "start"),
    label(`evaluations, in ${duration(seconds.at(-1))}`, (LEFT + width) / 2, bottom + 32),
    svg("path", { class: "growth", d: `M${x.at(0)} ${y.at(0)}${steps}` }),
  ]);
}

function design({ id, marks, values, params, more_params: more, metrics }) {
  const rows = [
    ...latest.objectives.map(({ name, goal }, i) => [text(name), exact(values[i]), soft(`to ${goal}`)]),
    ...params.map(([name, value]) => [text(name), exact(value), soft("parameter")]),
    ...metrics.map(([name, value]) => [text(name), value, soft("metric")]),
  ];
  const heading = el("b", "", [`Evaluation ${id}`, ...marks].join(" · "));
  return el("div", "design", heading, table(["Name", "#Value", ""], rows), more && note(`And ${plural(more, "more parameter")}.`));
}

function draw(card) {
  if (!latest.size) return fill("front", el("h2", "", "Front"), note(`It is empty: ${latest.reason}.`));
  const room = Math.max(card.clientWidth - 34, 260);
  const width = room > 900 ? Math.floor(room / 2) - 12 : room;
  const pairs = PAIRS[latest.objectives.length] ?? [];
  const main = pairs.length === 1 ? scatter(pairs[0], width, 340) : parallel(width, 340);
  const more = pairs.length > 1 ? pairs.map((pair) => scatter(pair, width, 220)) : [];
  const some = latest.members.length < latest.size ? `${count(latest.members.length)} are drawn. ` : "";
  const key = pairs.length === 1 ? "Grey dots are other feasible results." : "Each axis has its best at the bottom.";
  const plots = [el("div", "", main, note(`${some}Click one, or use the arrow keys, to see its design. ${key}`))];
  plots.push(el("div", "", design(picked()), growth(width)), ...more);
  fill("front", el("h2", "", `Front, ${count(latest.size)} of the results`), el("div", width < room ? "plots two" : "plots", ...plots));
}

export function showFront(card, panel) {
  if (!latest) {
    const pick = (id) => {
      pickedId = id;
      getSelection().removeAllRanges();
      draw(card);
    };
    new ResizeObserver(() => draw(card)).observe(card);
    card.tabIndex = 0;
    card.onclick = ({ target }) => target.dataset.id && pick(target.dataset.id);
    card.onkeydown = ({ key }) => {
      const step = latest.size && { ArrowLeft: -1, ArrowRight: 1 }[key];
      const next = step && latest.members[latest.members.indexOf(picked()) + step];
      if (next) pick(next.id);
    };
  }
  latest = panel;
  draw(card);
}
