// The panel beside the map: the leading places, or all about one of them.

function placeRow(site, value, choose) {
  const name = button(data.names[site], () => choose(site), { class: "link" });
  return html("li", {}, name, " ", html("span", {}, value));
}

function plainRow(label, value) {
  return html("li", {}, html("span", {}, label), " ", html("span", {}, value));
}

function ranking(view, choose) {
  const rows = view.leading.map((site) => placeRow(site, view.text(site), choose));
  const list = rows.length ? html("ol", { class: "ranking" }, ...rows) : html("p", {}, say("unranked"));
  const hint = data.sources ? html("p", { class: "note on-screen" }, say("hint")) : "";
  return [html("h3", {}, view.heading), list, hint];
}

function details(site, choose) {
  const code = data.names[site] === data.ids[site] || data.names[site].endsWith(`[${data.ids[site]}]`) ? "" : html("small", {}, data.ids[site]);
  const heading = html("h3", {}, html("bdi", {}, data.names[site]), " ", code);
  const figures = data.measures.filter((m) => m.main).map((m) => plainRow(m.label, m.texts[site]));
  return [
    html("div", { class: "chosen" }, heading, button(say("close"), () => choose(null), { id: "close" })),
    html("p", { id: "current" }),
    ...curve(site),
    ...flows(site, "sources", choose),
    ...flows(site, "targets", choose),
    html("h4", {}, say("figures")),
    html("ul", { id: "figures", class: "rows" }, ...figures),
  ];
}

function flows(site, kind, choose) {
  if (!data[kind] || data.names.length === 1) return [];
  const heading = html("h4", { class: kind }, say(kind));
  if (!data[kind][site]) return [heading, html("p", { id: kind, class: "note" }, say(`${kind}_none`))];
  const [own, partners, rest] = data[kind][site];
  const rows = [
    own ? plainRow(say("itself"), percent(own)) : "",
    ...partners.map(([other, share]) => placeRow(other, percent(share), choose)),
    rest ? plainRow(say("others"), percent(rest)) : "",
  ];
  return [heading, html("p", { class: "note" }, say(`${kind}_hint`)), html("ul", { id: kind, class: "rows" }, ...rows)];
}

const CHART = { width: 320, height: 118, top: 16, bottom: 18 };

// The position on the curve of the middle of a frame.
function chartX(frame) {
  const { starts, ends } = data.outbreak;
  return (CHART.width * (starts[frame] + ends[frame])) / 2 / ends.at(-1);
}

function curve(site) {
  if (!data.outbreak) return [];
  const { values, ends } = data.outbreak;
  const heading = html("h4", {}, say("curve"));
  if (!values[site]) return [heading, html("p", { class: "note" }, say("flat"))];
  const { width, height, top, bottom } = CHART;
  const [peak, floor] = [Math.max(...values[site]), height - bottom];
  const points = values[site].map((value, k) => `${chartX(k)},${floor - ((floor - top) * value) / peak}`).join(" ");
  const summary = say("peak", { value: number(peak), when: period(values[site].lastIndexOf(peak)) });
  const chart = svg("svg", { id: "curve", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": summary },
    svg("polygon", { points: `${chartX(0)},${floor} ${points} ${chartX(ends.length - 1)},${floor}` }),
    svg("polyline", { points }),
    svg("path", { d: `M0 ${top}H${width}M0 ${floor}H${width}` }),
    svg("line", { id: "cursor", y1: top, y2: floor, visibility: "hidden" }),
    svg("text", { y: top - 5 }, summary),
    svg("text", { y: height - 3 }, say("day", { end: 0 })),
    svg("text", { x: width, y: height - 3, "text-anchor": "end" }, say("day", { end: twoDecimals.format(ends.at(-1)) })));
  return [heading, html("p", { class: "note" }, data.outbreak.curve), chart];
}
