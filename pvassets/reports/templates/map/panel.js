// The side panel: for each group its switch, its choice of view, and its layers' legends.

function legend({ style, dots }) {
  const entries = (style.labels ?? []).map((label, n) => [style.colours[n], label]);
  if (style.missing) entries.push(style.missing);
  const key = element("ul", dots ? "key dots" : "key", ...entries.map(([colour, label]) => {
    const swatch = element("i");
    swatch.style.background = colour ?? "none";
    return element("li", "", swatch, label);
  }));
  if (!style.range) return [key];
  const bar = element("div", "ramp"), [low, high] = style.range;
  bar.style.background = `linear-gradient(to right, ${style.colours.join(",")})`;
  return [bar, element("div", "ends", ...[low, (low + high) / 2, high].map((end) => element("span", "", figure(end, 1)))), key];
}

/** A box that switches a group or a layer. */
function switchFor(thing, changed) {
  const box = Object.assign(element("input"), { type: "checkbox", checked: !thing.off });
  box.onchange = () => ((thing.off = !box.checked), changed());
  return box;
}

function layerEntry(layer, view, changed) {
  const unit = layer.style.unit && element("small", "", layer.style.unit);
  layer.state = element("small", "state");
  const words = [layer.title ?? view.title, unit, layer.state];
  const head = layer.optional ? element("label", "", switchFor(layer, changed), ...words) : element("p", "", ...words);
  return element("div", "layer", head, ...legend(layer));
}

function groupSection(group, changed) {
  const layers = element("div"), body = element("div");
  const select = element("select", "", ...group.views.map((view) => element("option", "", view.title)));
  const box = switchFor(group, () => group.sync());
  group.sync = () => {
    box.checked = !(body.hidden = Boolean(group.off));
    select.selectedIndex = group.views.indexOf(group.view);
    layers.replaceChildren(...group.view.layers.map((layer) => layerEntry(layer, group.view, changed)));
    changed();
  };
  select.onchange = () => ((group.view = group.views[select.selectedIndex]), group.sync());
  if (group.choice) body.append(element("label", "choice", group.choice, select));
  body.append(layers);
  group.sync();
  return element("section", "", element("label", "", box, element("h2", "", group.title)), body);
}

function showStates(groups) {
  for (const layer of groups.flatMap((group) => group.view.layers)) {
    layer.state.textContent = layer.tooFar ? "zoom in" : layer.coarse ? "by array; zoom in" : "";
  }
}

function fillPanel({ groups, reports }, changed) {
  const sections = groups.map((group) => groupSection(group, changed));
  document.getElementById("groups").append(...sections);
  const links = reports.map(([title, href]) => link(href, title)).filter(Boolean);
  Object.assign(document.getElementById("reports"), { hidden: !links.length }).append(...links);
  const fold = document.getElementById("fold");
  fold.onclick = () => fold.setAttribute("aria-expanded", fold.getAttribute("aria-expanded") === "false");
}
