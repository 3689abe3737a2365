// The parts of the pictures that are drawn as SVG.

import { multiples } from "./charts.js";

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// From values to the pixels `start` to `end`, with at most `most` ticks.
export function scale(values, log, start, end, most) {
  const warp = log ? Math.log10 : (value) => value;
  const [least, greatest] = [Math.min(...values), Math.max(...values)].map(warp);
  const margin = 0.04 * (greatest - least) + 1e-9 * Math.abs(least) || 1;
  const [low, high] = [least - margin, greatest + margin];
  const ticks = log ? multiples(low, high, most, 1).map((power) => 10 ** power) : multiples(low, high, most);
  return { ticks, at: (value) => Math.round(10 * (start + ((end - start) * (warp(value) - low)) / (high - low))) / 10 };
}
