// The cards that only some kinds of problem have.

import { showFit } from "./fit.js";
import { showFront } from "./front.js";
import { byId, el } from "./parts.js";

// By a topic's name, a function (card, panel, session). It is called at each update, with the same card.
const PANELS = { fit: showFit, front: showFront };

export function showPanels(session) {
  for (const [name, show] of Object.entries(PANELS)) {
    const panel = session.panels[name];
    if (panel && !byId(name)) byId("panels").append(Object.assign(el("section", "card"), { id: name }));
    if (byId(name)) byId(name).hidden = !panel;
    if (panel) show(byId(name), panel, session);
  }
}
