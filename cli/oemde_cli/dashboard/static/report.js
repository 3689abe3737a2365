// Takes the place of app.js in the file that `oemde report` writes, which holds its own data.

import { byId, count, date, el, fill, note, soft } from "./parts.js";
import { showSession } from "./views.js";

const session = JSON.parse(byId("data").textContent);

function revision({ number, time, changes, ids, counted, results }) {
  const lines = [...changes, ids.join(", ")].filter(Boolean);
  return el(
    "div",
    "failure",
    el("b", "", `Revision ${number}`),
    soft(`, ${date(time)}`),
    el("pre", "", lines.join("\n")),
    note(`${count(counted)} of ${count(results)} results still counted.`),
  );
}

document.body.classList.add("report");
document.querySelector("nav a").removeAttribute("href");
document.querySelector("nav a").lastChild.textContent = " report";
fill("link", soft(`Written on ${date(session.written)} by oemde ${session.version}`));
byId("session").hidden = false;
byId("record").hidden = false;
showSession(session);
fill("study", el("pre", "", session.study));
fill("revisions", ...(session.revisions.length ? session.revisions.map(revision) : [note("None.")]));
