// The two charts of the best so far.

import { byId, count, duration, el, fill, number, timeUnit } from "./parts.js";

const SERIES = ["feasible", "infeasible", "best_infeasible", "best"];
const HEIGHT = 250;
const charts = {};
let curve;

const colour = (name, alpha = "") => () => getComputedStyle(document.body).getPropertyValue(`--${name}`) + alpha;
const warp = (value) => (curve.log ? Math.log10(Math.max(value, Number.MIN_VALUE)) : value);

// uPlot gets heights from 0 to 1, since its own ticks give out on very small, large or close values.
function height(value) {
  const [low, high] = curve.range.map(warp);
  return value === null ? null : Math.min(Math.max((warp(value) - low) / (high - low), -1), 2);
}

export function multiples(low, high, most, least = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max([1, 2, 5, 10].find((m) => m * power * most >= high - low) * power, least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function valueTicks() {
  const [low, high] = curve.range.map(warp);
  if (!curve.log) return multiples(low, high, 7);
  if (high - low > 3) return multiples(low, high, 7, 1).map((power) => 10 ** power);
  const ticks = multiples(low - 1, high, 7, 1).flatMap((power) => [1, 2, 5].map((m) => m * 10 ** power));
  return ticks.filter((tick) => warp(tick) >= low && warp(tick) <= high);
}

const valueLabels = () => valueTicks().map((tick) => number(tick, 12));

function create(key) {
  const box = byId(`by-${key}`);
  const timed = key === "seconds";
  const unit = (chart) => (timed ? timeUnit(chart.scales.x.max) : ["", 1]);
  const axis = { stroke: colour("soft"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const dots = (name) => ({
    class: "dots",
    paths: () => null,
    points: { show: true, size: 4, width: 0, fill: colour(name, "88") },
  });
  const line = (label, name, column, style) => ({
    label,
    stroke: colour(name),
    paths: uPlot.paths.stepped({ align: 1 }),
    points: { show: false },
    value: (_, y, __, index) => (y == null ? "" : number(curve[column][index])),
    ...style,
  });
  const options = {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [8, 28, 0, 0],
    cursor: { y: false, points: { show: false }, drag: { x: false } },
    scales: { x: { time: false, range: () => [0, 1.01 * curve[key].at(-1) || 1] }, y: { range: () => [0, 1] } },
    axes: [
      {
        ...axis,
        size: 28,
        splits: (chart, _, low, high) =>
          multiples(0, high / unit(chart)[1], Math.max(chart.width / 80, 3), timed ? 0 : 1).map((x) => x * unit(chart)[1]),
        values: (chart, ticks) => ticks.map((x) => (timed ? `${number(x / unit(chart)[1])} ${unit(chart)[0]}` : count(x))),
      },
      {
        ...axis,
        size: () => 20 + 7 * Math.max(2, ...valueLabels().map((label) => label.length)),
        splits: () => valueTicks().map(height),
        values: valueLabels,
      },
    ],
    series: [
      { label: timed ? "after" : "evaluation", value: (_, x) => (x == null ? "" : (timed ? duration : count)(x)) },
      dots("dot"),
      dots("amber"),
      line("best, infeasible", "amber", "best_infeasible", { width: 1.5, dash: [5, 4] }),
      line("best", "blue", "best", { width: 2 }),
    ],
  };
  const chart = new uPlot(options, columns(key), box);
  new ResizeObserver(() => curve && box.clientWidth && chart.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);
  return chart;
}

const columns = (key) => [curve[key], ...SERIES.map((name) => curve[name].map(height))];

matchMedia("(prefers-color-scheme: dark)").onchange = () => curve && Object.values(charts).forEach((chart) => chart.redraw());

export function drawCurve(latest) {
  if (JSON.stringify(latest) === JSON.stringify(curve)) return;
  curve = latest;
  for (const key of ["evaluations", "seconds"]) {
    byId(`by-${key}`).hidden = !curve;
    if (curve && charts[key]) charts[key].setData(columns(key));
    else if (curve) charts[key] = create(key);
  }
  if (!curve) return fill("key", "No value yet.");
  const entry = (column, kind, sign, words) =>
    curve[column].some((value) => value !== null) && el("span", "", el("b", kind, sign), ` ${words}`);
  fill(
    "key",
    entry("best", "blue", "━", "best"),
    entry("best_infeasible", "warn", "╍", "least violation, before any was feasible"),
    entry("feasible", "soft", "•", "results"),
    entry("infeasible", "warn", "•", "infeasible results"),
    `${curve.log ? "Log scale. " : ""}${curve.sampled ? "The dots are a sample. " : ""}Outliers are off the chart.`,
  );
}
