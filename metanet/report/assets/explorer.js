// Ties the map, the panel, the slider and the table to one measure and one chosen place.

function measureView(measure) {
  const text = (site) => measure.texts[site];
  return { ...measure, text, colour: (site) => measure.colours[parseInt(measure.classes[site], 36)] };
}

function legendItem([fill, label]) {
  return html("li", {}, svg("svg", { "aria-hidden": true }, svg("rect", { width: "100%", height: "100%", fill })), label);
}

function explore() {
  const [menu, panel, still] = [byId("measure"), byId("panel"), byId("still")];
  let view = null;
  let chosen = null;
  const describe = (site) => `${view.label}: ${view.text(site)}`;
  const map = still && new PlaceMap(still, describe, (site) => choose(site === chosen ? null : site));
  const player = data.outbreak && new Player(() => {
    menu.value = "outbreak";
    show();
  });

  function show() {
    view = menu.value === "outbreak" ? outbreakView(player.frame) : measureView(data.measures[menu.value]);
    byId("shown").textContent = view.label;
    byId("meaning").textContent = view.meaning;
    byId("legend")?.replaceChildren(...view.legend.map(legendItem));
    map?.paint(view.colour, view.leading);
    follow();
  }

  // Brings the panel up to date with the measure.
  function follow() {
    if (chosen === null) return panel.replaceChildren(...ranking(view, visit));
    byId("current").replaceChildren(`${view.label}: `, html("strong", {}, view.text(chosen)));
    const x = view.frame === undefined ? 0 : chartX(view.frame);
    const cursor = { x1: x, x2: x, visibility: view.frame === undefined ? "hidden" : "visible" };
    if (byId("cursor")) filled(byId("cursor"), cursor, []);
  }

  function choose(site, travel = false) {
    chosen = site;
    map?.mark(site, travel);
    if (site !== null) panel.replaceChildren(...details(site, visit));
    panel.scrollTop = 0;
    follow();
    if (site !== null && data.names.length > 1) panel.firstChild.scrollIntoView({ block: "nearest" }); // on a phone
  }

  // As `choose`, from a control that is not the map: the view and the keyboard's focus follow.
  function visit(site) {
    choose(site, true);
    if (site === null) map?.reset();
    panel.focus({ preventScroll: true });
  }

  menu.addEventListener("change", () => {
    player?.pause();
    show();
  });
  panel.addEventListener("keydown", (event) => event.key === "Escape" && visit(null));
  searchBox((site) => choose(site, true));
  document.querySelectorAll("table.sortable").forEach(sortable);
  linkPlaces(byId("places"), (site) => {
    visit(site);
    byId("explore").scrollIntoView();
  });
  if (map) byId("explore").append(arrowheads());
  show();
  if (data.names.length === 1) choose(0);
}

document.documentElement.classList.add("live");
try {
  explore();
} catch (error) {
  document.documentElement.classList.remove("live"); // an old browser still gets the still page
  throw error;
}
