// One search box over all names. They are loaded when it is first used.

const MOST_FOUND = 30;

/** Without case and accents. */
const folded = (text) =>
  (/^[ -~]*$/.test(text) ? text : text.normalize("NFD").replace(/\p{M}/gu, "").replace(/\s/g, " ")).toLowerCase();

/** The sheets to look in: of a plant's panels, those of the chosen flight; of its faults, all. */
function searched(contents) {
  const places = new Map();
  for (const group of contents.groups) {
    for (const view of [group.view, ...group.views]) {
      for (const layer of view.layers.filter((own) => view === group.view || own.dots)) {
        for (const set of [layer.far, layer.set]) {
          if (contents.sets[set]?.popup?.searched.length && !places.has(set)) places.set(set, { group, view, layer, set });
        }
      }
    }
  }
  return [...places.values()]
    .sort((a, b) => Boolean(a.layer.far) - Boolean(b.layer.far))
    .flatMap((place) => contents.sets[place.set].sheets.map((sheet) => ({ ...place, sheet })));
}

function namesOf(sheet) {
  return (sheet.names ??= loadScript(`${sheet.file}-names`).then((columns) =>
    (columns ?? []).map((names) => ({ names, keys: names.map((name) => folded(String(name))) }))));
}

/** Whole names first, then names that start with the words, then the rest. */
async function find(contents, words) {
  const places = searched(contents), ranks = [[], [], []];
  const loaded = await Promise.all(places.map((place) => namesOf(place.sheet)));
  let count = 0;
  loaded.forEach((columns, p) => {
    for (let n = 0; n < (columns[0]?.keys.length ?? 0); n++) {
      let c = 0;
      while (c < columns.length && !columns[c].keys[n].includes(words)) c++;
      if (c === columns.length) continue;
      const key = columns[0].keys[n], rank = ranks[key === words ? 0 : key.startsWith(words) ? 1 : 2];
      count++;
      if (rank.length < MOST_FOUND) rank.push({ ...places[p], n, name: columns[0].names[n], also: c > 0 && columns[c].names[n] });
    }
  });
  return { count, matches: ranks.flat().slice(0, MOST_FOUND) };
}

function startSearch(contents, goTo) {
  const input = document.getElementById("search"), list = document.getElementById("found");
  const nouns = [...new Set(searched(contents).map((place) => contents.sets[place.set].popup.noun.toLowerCase()))];
  input.hidden = !nouns.length;
  input.placeholder = `Find a ${nouns.slice(0, 3).join(", ").replace(/, (\w+)$/, " or $1")}`.replace("a array", "an array");
  let latest = Promise.resolve();

  function entry(match) {
    const { noun } = contents.sets[match.set].popup;
    const kind = [noun, match.layer.dots && match.view.title, match.also].filter(Boolean).join(", ");
    const button = element("button", "", element("b", "", String(match.name)), element("small", "", kind));
    button.onclick = () => ((list.hidden = true), input.blur(), goTo(match));
    return button;
  }

  async function update() {
    const typed = input.value, words = folded(typed).trim();
    list.hidden = !words;
    if (!words) return;
    if (!list.children.length) list.append(element("p", "quiet", "Searching…"));
    const { count, matches } = await find(contents, words);
    if (input.value !== typed) return;
    list.replaceChildren(...matches.map(entry));
    if (!count) list.append(element("p", "quiet", "Nothing has that name."));
    if (count > matches.length) list.append(element("p", "quiet", `and ${figure(count - matches.length, 0)} more`));
  }

  input.oninput = input.onfocus = () => (latest = update());
  input.parentElement.onkeydown = (event) => {
    const stops = [input, ...list.querySelectorAll("button")], step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) (event.preventDefault(), stops[stops.indexOf(event.target) + step]?.focus());
    if (event.key === "Escape") list.hidden = true;
    if (event.key === "Enter" && event.target === input) latest.then(() => list.hidden || list.querySelector("button")?.click());
  };
  document.addEventListener("pointerdown", (event) => {
    if (!input.parentElement.contains(event.target)) list.hidden = true;
  });
}
