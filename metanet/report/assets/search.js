// Finding a place by name or code, whatever the case and accents.

const MOST_MATCHES = 8;

function fold(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s+/g, " ").trim();
}

// Whole names first, then those that start with the query, then any that hold all its words.
function matching(names, query) {
  const words = query.split(" ");
  const grades = names.map((name, site) => {
    const code = fold(data.ids[site]);
    if (name === query || code === query) return 0;
    if (name.startsWith(query)) return 1;
    if (words.every((word) => name.includes(word))) return 2;
    return code.startsWith(query) ? 3 : null;
  });
  const sites = [...names.keys()].filter((site) => grades[site] !== null);
  return sites.sort((a, b) => grades[a] - grades[b] || names[a].length - names[b].length).slice(0, MOST_MATCHES);
}

function searchBox(choose) {
  const [input, list, names] = [byId("search"), byId("matches"), data.names.map(fold)];
  let found = [];
  let active = 0;

  function open(shown) {
    list.hidden = !shown;
    input.setAttribute("aria-expanded", shown);
    if (shown && found.length) input.setAttribute("aria-activedescendant", `match-${active}`);
    else input.removeAttribute("aria-activedescendant");
  }

  function pick(site) {
    input.value = data.names[site];
    open(false);
    choose(site);
  }

  function draw() {
    const options = found.map((site, k) => {
      const option = html("li", { id: `match-${k}`, role: "option", "aria-selected": k === active }, data.names[site]);
      option.addEventListener("click", () => pick(site));
      return option;
    });
    const none = html("li", { role: "option", "aria-disabled": true }, say("no_match"));
    list.replaceChildren(...(found.length ? options : [none]));
    open(fold(input.value) !== "");
  }

  input.addEventListener("input", () => {
    [found, active] = [matching(names, fold(input.value)), 0];
    draw();
  });
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") open(false);
    else if (event.key === "Enter" && !list.hidden && found.length) pick(found[active]);
    else if (step && found.length) {
      active = (active + step + found.length) % found.length;
      draw();
    } else return;
    event.preventDefault();
  });
  input.addEventListener("focus", () => input.select());
  input.addEventListener("blur", () => open(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // a blur would close it before the click
}
