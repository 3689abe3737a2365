// A fit's card: the measured and the simulated curves, their residuals, and the parameters' errors.

import { el, fill, note, number, table, text } from "./parts.js";
import { scale, svg } from "./svg.js";

const LEFT = 58;
const RIGHT = 16;
let latest;

function plot(curve, width) {
  const x = scale(curve.x, curve.log_x, LEFT, width - RIGHT, Math.max(width / 90, 3));
  const [top, bottom] = curve.has_sides ? [232, 322] : [20, 200];
  const largest = Math.max(...curve.residuals.map(Math.abs));
  const residual = scale([-largest, largest], false, bottom, top, 4);
  const label = (words, at, y, anchor) => svg("text", { x: at, y, "text-anchor": anchor }, words);
  const grid = (y) =>
    y.ticks.flatMap((tick) => [
      svg("path", { class: tick === 0 && y === residual ? "zero" : "grid", d: `M${LEFT} ${y.at(tick)}H${width - RIGHT}` }),
      label(number(tick, 4), LEFT - 6, y.at(tick) + 4, "end"),
    ]);
  const place = (y, values, index) => `${x.at(curve.x[index])} ${y.at(values[index])}`;
  const dots = (y, values, kind) => svg("path", { class: kind, d: values.map((_, i) => `M${place(y, values, i)}h0`).join("") });
  const parts = [
    ...grid(residual),
    dots(residual, curve.residuals, "residuals"),
    label("residual", LEFT, top - 6, "start"),
    ...x.ticks.map((tick) => label(number(tick), x.at(tick), bottom + 16, "middle")),
    label(curve.x_label, (LEFT + width) / 2, bottom + 32, "middle"),
  ];
  if (curve.has_sides) {
    const y = scale([...curve.measured, ...curve.simulated], curve.log_y, 205, 20, 6);
    const line = `M${curve.simulated.map((_, i) => place(y, curve.simulated, i)).join("L")}`;
    parts.push(...grid(y), dots(y, curve.measured, "measured"), label(curve.y_label, LEFT, 12, "start"));
    parts.push(curve.is_ordered ? svg("path", { class: "simulated", d: line }) : dots(y, curve.simulated, "simulated apart"));
  }
  return svg("svg", { width, height: bottom + 38, role: "img", "aria-label": `The fit to ${curve.y_label || "the data"}` }, ...parts);
}

function draw(card) {
  const { curves, parameters, headline, correlated, warnings } = latest;
  const room = Math.max(card.clientWidth - 34, 260);
  const width = room > 900 ? Math.floor(room / 2) - 12 : room;
  const rows = parameters.map(([name, ...rest]) => [text(name), ...rest]);
  const key = curves.some((curve) => curve.has_sides) ? "Dots are measured, and blue is the best simulation." : "";
  const errors = el(
    "div",
    "",
    rows.length > 0 && table(["Parameter", "#Value", "#Standard error", "95% interval"], rows),
    note(headline && `${headline}. `, key),
    correlated && note(`Strongly correlated: ${correlated}.`),
    ...warnings.map((warning) => el("p", "note warn", `Warning: ${warning}.`)),
  );
  const [first, ...others] = curves.map((curve) => plot(curve, width));
  fill("fit", el("h2", "", "Fit"), el("div", width < room ? "plots two" : "plots", first, errors, ...others));
}

export function showFit(card, panel) {
  if (!latest) new ResizeObserver(() => draw(card)).observe(card);
  latest = panel;
  draw(card);
}
