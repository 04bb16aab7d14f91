// Putting the page together.

const FITTED = { paddingTopLeft: [20, 56], paddingBottomRight: [20, 36], maxZoom: 22, animate: false };

/** The first group, and those that are near enough to be seen with it. */
function firstView(groups) {
  const span = (bounds) => bounds.getSouthWest().distanceTo(bounds.getNorthEast());
  const [first, ...others] = groups.map((group) => group.bounds), view = toBounds(first);
  for (const box of others) {
    if (span(toBounds(first).extend(toBounds(box))) < 2 * span(toBounds(first))) view.extend(toBounds(box));
  }
  return view;
}

function start(contents) {
  const { groups } = contents;
  const map = L.map("map", { maxZoom: 24, minZoom: 2, zoomSnap: 0.25, zoomControl: false, fadeAnimation: false });
  pvmap.map = map;
  map.attributionControl.setPrefix('<a href="https://leafletjs.com">Leaflet</a>');
  for (const credit of contents.credits) map.attributionControl.addAttribution(credit);
  L.control.zoom({ position: "bottomright" }).addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  if (groups.length) map.fitBounds(firstView(groups), FITTED);
  else {
    map.setView([20, 0], 2);
    Object.assign(document.getElementById("trouble"), { textContent: "There are no results to show yet.", hidden: false });
  }
  if (contents.baseMap) L.tileLayer(contents.baseMap, { maxZoom: 24, maxNativeZoom: 19 }).addTo(map);

  for (const group of groups) group.view = group.views[0];
  const drawing = new Drawing(map, contents, () => showStates(groups));
  fillPanel(contents, () => (map.closePopup(), drawing.refresh()));
  new ResizeObserver(() => map.invalidateSize()).observe(map.getContainer());
  drawing.refresh();

  for (const group of groups) {
    const button = element("button", "", group.title);
    button.title = `Go to the ${group.title.toLowerCase()}`;
    button.onclick = () => {
      group.off = false;
      group.sync();
      map.fitBounds(toBounds(group.bounds), FITTED);
    };
    document.getElementById("jumps").append(button);
  }

  map.on("click", ({ latlng }) => {
    const features = drawing.under(latlng);
    if (features.length) openPopup(drawing, latlng, features);
  });
  map.on("mousemove", ({ latlng, originalEvent }) => {
    if (!originalEvent.buttons) map.getContainer().style.cursor = drawing.under(latlng).length ? "pointer" : "";
  });

  startSearch(contents, async ({ group, view, layer, set, sheet, n }) => {
    const data = await loadSheet(sheet);
    if (!data) return;
    group.view = view;
    group.off = layer.off = false;
    group.sync();
    map.fitBounds(toBounds(boxOf(data, n)).pad(1), FITTED);
    openPopup(drawing, pointOn(data, n), [{ data, n, layer, set }]);
  });
}

loadScript("contents").then((contents) => contents && start(contents));
