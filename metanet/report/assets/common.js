// The report's data, and small tools. Text enters the page only as text nodes, never as HTML.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function say(key, parts = {}) {
  return data.words[key].replace(/\{(\w+)\}/g, (_, name) => parts[name]);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function button(text, action, attributes = {}) {
  const node = html("button", { type: "button", ...attributes }, text);
  node.addEventListener("click", action);
  return node;
}

const threeFigures = new Intl.NumberFormat(data.locale, { maximumSignificantDigits: 3 });
const twoDecimals = new Intl.NumberFormat(data.locale, { maximumFractionDigits: 2 });
const percentage = new Intl.NumberFormat(data.locale, { style: "percent", maximumFractionDigits: 1 });

function number(value) {
  if (Number.isNaN(value)) return "–";
  return value > 0 && value < 0.001 ? `<${threeFigures.format(0.001)}` : threeFigures.format(value);
}

function percent(share) {
  const text = share > 0 && share < 0.0005 ? `<${percentage.format(0.001)}` : percentage.format(share);
  return data.locale.startsWith("es") ? text.replace(/\s?%/, "\u00a0%") : text;
}
