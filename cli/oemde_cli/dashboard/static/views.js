// The list of sessions, and one session's page.

import { drawCurve } from "./charts.js";
import { showPanels } from "./panels.js";
import {
  badge, bar, byId, count, duration, el, exact, fill, note, number, percent, plural, soft, table, text, tile, titled, when,
} from "./parts.js";
import { gainTile, metrics, showAdvice, showSlopes } from "./summary.js";

const share = (fraction) => [bar(fraction), fraction ? percent(fraction) : soft("–")];
const cut = ({ rows, count: all }) => rows.length < all && note(`${count(rows.length)} of ${count(all)} are shown.`);

export function showSessions({ sessions, count: all, now }) {
  const rows = sessions.map((s) => [
    Object.assign(el("a", "text", s.name), { href: `?session=${encodeURIComponent(s.name)}` }),
    badge(s.state),
    s.recommended ?? (s.front_size ? `front of ${count(s.front_size)}` : s.best ? [number(s.best.value), !s.best.feasible && el("span", "warn", " infeasible")] : "–"),
    [bar(s.evaluations / s.max_evaluations), `${count(s.evaluations)} of ${count(s.max_evaluations)}`],
    count(s.running),
    count(s.failed),
    s.algorithm,
    when(s.update_time, now),
  ]);
  const headings = ["Session", "State", "Best", "Evaluations", "#Running", "#Failed", "Algorithm", "Changed"];
  const empty = note("No sessions yet. “oemde run” and “oemde create” make one.");
  fill("sessions", all ? table(headings, rows) : empty, cut({ rows, count: all }));
}

export function showSession(s) {
  document.title = `${s.name} · oemde`;
  const facts = [s.stop_reason, s.algorithm, `seed ${s.seed}`, `created ${when(s.create_time, s.now)}`];
  fill("heading", el("h1", "", s.name), badge(s.state), note(facts.filter(Boolean).join(" · ")));
  const reached = s.objectives.length ? [frontTile(s)] : [bestTile(s), gainTile(s), !s.noisy && trendTile(s)];
  fill("tiles", ...reached, budgetTile(s), s.workers && s.state !== "finished" && workersTile(s));
  showAdvice(s.summary);
  showPanels(s);
  showSlopes(s.objectives.length ? null : s.slopes);
  const point = s.recommended ? "Recommended point, with the means of its results" : "Best point";
  fill("best-title", s.objectives.length ? `Best point by ${s.objectives[0]} alone, which need not be on the front` : point);
  drawCurve(s.curve);
  fill("parameters", ...parameters(s.parameters, s.summary?.rules ?? []));
  fill("metrics", s.metrics.count && metrics(s.metrics, s.summary), cut(s.metrics));
  byId("whole").hidden = !cut(s.parameters) && !cut(s.metrics) && !s.slopes?.is_cut;
  fill("moves", ...moves(s.moves));
  if (s.workers) fill("workers", ...workers(s.workers, s.now));
  fill("failures", ...failures(s.failures, s.now));
}

function frontTile({ front_size: size, objectives: [leading] }) {
  return tile("Front", size ? "" : "soft", plural(size, "result"), note(`Below the front, “best” goes by ${leading} alone.`));
}

function bestTile({ best, recommended, goal, target }) {
  const purpose = goal === "least_squares" ? " sum of squares" : `, to ${goal}`;
  const label = `Best${purpose}`;
  const aim = target === null ? "" : `Target ${number(target)}. `;
  if (!best) return tile(label, "soft", "None yet", note(aim));
  if (recommended) {
    const luckiest = `The best single result, ${number(best.value)}, is partly luck.`;
    return tile(`Recommended${purpose}`, "", recommended, note(`${aim}Estimate and standard error. ${luckiest}`));
  }
  const value = titled(el("span", "", number(best.value), !best.feasible && " (infeasible)"), String(best.value));
  return tile(label, best.feasible ? "" : "warn", value, note(`${aim}Evaluation ${best.id}.`));
}

function trendTile({ trend, summary, read, total, now, create_time: created }) {
  const label = trend ? `Gain in the last ${plural(trend.span, "evaluation")}` : "Recent gain";
  if (!trend || read < total) return tile(label, "soft", "–");
  const { last, before } = trend;
  const detail = note(`Last new best at ${count(last.position)}, ${when(created + last.seconds, now)}.`);
  if (before?.position === last.position) return tile(label, "", "None", detail);
  if (!before) return tile(label, "good", "A first value", detail);
  if (!before.feasible) return tile(label, "good", last.feasible ? "Became feasible" : "Less violation", detail);
  const change = Math.abs(last.value - before.value);
  const relative = before.value ? ` (${number((100 * change) / Math.abs(before.value), 2)}%)` : "";
  return tile(label, summary?.recent?.improving ? "good" : "", number(change, 3) + relative, detail);
}

function budgetTile(s) {
  const spent = `${count(s.evaluations)} of ${count(s.max_evaluations)}`;
  const added = s.added ? `, and ${count(s.added)} added at no cost` : "";
  const excluded = s.excluded ? ` ${count(s.excluded)} excluded, and not drawn.` : "";
  return tile("Evaluations", "", spent, bar(s.evaluations / s.max_evaluations), note(`${count(s.failed)} failed${added}.${excluded}`));
}

function workersTile({ workers: { working, rows }, running, state, now }) {
  const latest = Math.max(0, ...rows.map((row) => row.last_time));
  const detail = `${count(running)} running.${latest ? ` Last result ${when(latest, now)}.` : ""}`;
  return tile("Workers with a lease", !working && state === "running" ? "warn" : "", count(working), note(detail));
}

function range(p) {
  if (p.pinned) return soft("pinned");
  if (p.choices) return soft(`${count(p.choices)} choices`);
  const knob = p.place !== null && el("i", p.bound && "warn");
  if (knob) knob.style.left = `${100 * p.place}%`;
  const track = titled(el("span", "track", knob), `${p.min} to ${p.max}`);
  const end = (value) => el("span", "end", number(value, 4));
  return [end(p.min), track, end(p.max), p.log && el("span", "end", "log"), p.step && el("span", "end", `by ${number(p.step)}`)];
}

function parameters(list, reached) {
  const known = list.rows.some((p) => p.share);
  const rows = list.rows.map((p) => [
    text(p.name),
    p.value === null ? soft(p.when ? `only when ${p.when}` : "–") : [exact(p.value), p.bound && " ", p.bound && badge("warn", `at ${p.bound}`)],
    range(p),
    ...(known ? [share(p.share)] : []),
  ]);
  const bounds = list.on_bound && note(el("span", "warn", `${plural(list.on_bound, "parameter")} on a bound.`));
  const rules = list.rules.length > 0 && note(`Every candidate keeps: ${list.rules.join("; ")}`);
  const onRules = reached.length > 0 && note(el("span", "warn", `This point lies on: ${reached.join("; ")}`));
  return [table(["Parameter", "Value", "Range", ...(known ? ["Influence"] : [])], rows), rules, onRules, bounds, note(list.note), cut(list)];
}

function moves(list) {
  if (!list.length) return [note("None has finished yet.")];
  const rows = list.map((m) => [m.name, share(m.gain), count(m.evaluations), count(m.bests), m.last_best ? count(m.last_best) : "–"]);
  return [
    table(["Move", "Share of the gain", "#Tries", "#New bests", "#Latest at"], rows),
    note(
      "Each new best counts by the fraction that it gained on the one before.",
      list.some((m) => m.name === "probe") && " Probes measure slopes, and pay off in newton steps.",
    ),
  ];
}

function workers(list, now) {
  if (!list.count) return [note("No worker has asked yet.")];
  const doing = ({ state, candidate: c, leases, last_time: last }) => {
    if (state === "idle") return soft(`last result ${when(last, now)}`);
    if (state === "lost") return titled(el("span", "", `no result for ${c.id}`), c.point);
    const more = leases > 1 ? `, and ${count(leases - 1)} more` : "";
    return titled(el("span", "", `${c.id} `, soft(`${c.move}, ${duration(now - c.start_time)}${more}`)), c.point);
  };
  const rows = list.rows.map((w) => [
    w.name ? text(w.name) : soft("unnamed"),
    badge(w.state, w.state === "lost" ? "lease ended" : w.state),
    doing(w),
    count(w.evaluations),
    count(w.failed),
    w.evaluations ? duration(w.busy_seconds / w.evaluations) : "–",
  ]);
  return [table(["Worker", "State", "On", "#Done", "#Failed", "#Mean"], rows), cut(list)];
}

function failures({ rows, count: all }, now) {
  if (!all) return [note("None.")];
  const others = all - rows.reduce((sum, row) => sum + row.count, 0);
  const cause = (f) =>
    el(
      "div",
      "failure",
      badge("bad", plural(f.count, "time")),
      soft(` latest ${f.id}, ${when(f.finish_time, now)}${f.worker && `, on ${f.worker}`}`),
      el("pre", "", f.reason),
      note(f.point),
    );
  return [...rows.map(cause), others && note(`The history also has ${plural(others, "earlier failure")}.`)];
}
