// What holds the design, and what to do next.

import { badge, byId, el, exact, fill, note, number, percent, soft, table, text, tile, titled } from "./parts.js";

export function showAdvice(summary) {
  byId("advice").hidden = !summary;
  if (!summary) return;
  const folder = summary.folder && note(`The best evaluation's files are in ${summary.folder}`);
  fill("advice", el("b", "", summary.advice.text), summary.front && alongFront(summary.front), folder);
}

function alongFront({ limits, bounds }) {
  const facts = [
    ...limits.filter((row) => row.share).map((row) => `the limit on ${row.name} is active in ${percent(row.share)}`),
    ...bounds.map((row) => `${row.name} is at its ${row.side} in ${percent(row.share)}`),
  ];
  return facts.length > 0 && note(`Of the front's results, ${facts.join("; ")}.`);
}

export function gainTile({ summary }) {
  const gain = summary?.gain;
  if (!gain || gain.amount === null) return null;
  const label = `Gain over the ${gain.over === "start" ? "start" : "first result"}`;
  const share = gain.fraction > 0.999 && gain.fraction < 1 ? "over 99.9" : number(100 * gain.fraction, 3);
  const relative = gain.fraction && Math.abs(gain.fraction) < 10 ? ` (${share}%)` : "";
  const detail = note(`It gave ${number(gain.value)}${gain.feasible ? "" : ", and broke a limit"}.`);
  return tile(label, "", number(gain.amount, 4) + relative, detail);
}

function verdict(metric, limit) {
  if (!metric.met) return badge("bad", "broken");
  return el("span", "", badge("good", "met"), " ", limit?.active && titled(badge("warn", "active"), "It holds the design."));
}

export function metrics({ rows }, summary) {
  const limits = new Map(summary?.limits.map((limit) => [limit.name, limit]));
  const stated = (m) => [m.min != null && `≥ ${number(m.min)}`, m.max != null && `≤ ${number(m.max)}`, m.tolerance && `within ${number(m.tolerance)}`];
  const margin = (limit) => number(limit.margin, 3) + (limit.standard_error ? ` ± ${number(limit.standard_error, 2)}` : "");
  const constraint = (m, limit) =>
    m.met === null ? ["", ""] : [[`${stated(m).filter(Boolean).join(", ")} `, verdict(m, limit)], limit?.margin != null && margin(limit)];
  const cells = rows.map((m) => [text(m.name), exact(m.value), ...constraint(m, limits.get(m.name))]);
  const width = rows.some((m) => m.met !== null) ? 4 : 2;
  const gains = [...limits.values()].filter((limit) => limit.gain_per_unit);
  return el(
    "div",
    "",
    table(["Metric", "Value", "Limit", "#Margin"].slice(0, width), cells.map((row) => row.slice(0, width))),
    ...gains.map((limit) => note(`${limit.side === "max" ? "Raising" : "Lowering"} the limit on ${limit.name} would gain about ${number(limit.gain_per_unit, 2)} per unit.`)),
  );
}

export function showSlopes(slopes) {
  byId("slopes").hidden = !slopes;
  if (!slopes) return;
  const cell = (slope, weight) => {
    const node = el("span", "slope", slope === null ? soft("?") : slope ? number(slope, 2) : soft("0"));
    node.style.setProperty("--weight", `${Math.round(30 * weight)}%`);
    return node;
  };
  const rows = slopes.rows.map((row) => [text(row.name), ...row.slopes.map((slope, i) => cell(slope, row.weights[i]))]);
  fill(
    "slopes",
    el("h2", "", "Slopes at the best point"),
    table(["Per unit of", "#Value", ...slopes.metrics.map((name) => `#${name}`)], rows),
    note(
      "How each output changes with each parameter. A darker cell does more for its output over the parameter's range.",
      slopes.rows.some((row) => row.slopes.includes(null)) && " A question mark stands where the results nearby cannot tell.",
    ),
  );
}
