// SVG elements, axes and legends. Text only ever enters as text nodes, never as markup.
// Styles are attributes, so that a saved figure looks the same without this page.

const SVG = "http://www.w3.org/2000/svg";
const INK = "#1c2733",
  SOFT = "#566370",
  RULE = "#e4e8ec";
const FONT = "Helvetica, Arial, sans-serif",
  FONT_SIZE = 13;
const PAGE_WIDTH = 1176;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${FONT_SIZE}px ${FONT}`;

const unique = (rows, key) => [...new Set(rows.map((row) => row[key] ?? ""))];
const having = (rows, key, value) => rows.filter((row) => (row[key] ?? "") === value);
const widthOf = (words) => ruler.measureText(words).width;
const printable = (words) => String(words).replace(/[\u0000-\u001f]/g, " ");

function add(parent, tag, attributes = {}) {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, typeof value === "number" ? +value.toFixed(2) : value);
  }
  return element;
}

function write(parent, words, x, y, attributes = {}) {
  const element = add(parent, "text", { x, y, fill: INK, "text-anchor": "middle", ...attributes });
  element.textContent = printable(words);
  return element;
}

function tooltip(element, words) {
  add(element, "title").textContent = printable(words);
}

function stroke(parent, x1, y1, x2, y2, colour, width = 1) {
  return add(parent, "line", { x1, y1, x2, y2, stroke: colour, "stroke-width": width });
}

function newFigure() {
  const svg = document.createElementNS(SVG, "svg");
  add(svg, "rect", { width: "100%", height: "100%", fill: "#fff" });
  return svg;
}

function finish(svg, width, height) {
  const attributes = {
    width,
    height,
    viewBox: `0 0 ${width} ${height}`,
    "font-family": FONT,
    "font-size": FONT_SIZE,
  };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  return svg;
}

// Break a text into lines that fit, allowing for bold type. A word that is too long for a line,
// as a Chinese phrase can be, breaks between its letters.
function wrap(words, width) {
  const fits = (line) => 1.08 * widthOf(line.trimEnd()) <= width,
    lines = [];
  for (const word of String(words).match(/[^ ]+ */g) ?? []) {
    for (const piece of fits(word) ? [word] : word) {
      if (lines.length && fits(lines.at(-1) + piece)) lines[lines.length - 1] += piece;
      else lines.push(piece);
    }
  }
  return lines.map((line) => line.trimEnd());
}

const titleHeight = (titles, width) => 16 * Math.max(...titles.map((t) => wrap(t, width).length));

function title(parent, words, x, y, width) {
  wrap(words, width).forEach((line, index) => {
    write(parent, line, x, y + 13 + 16 * index, { "font-weight": "bold" });
  });
}

// The range of the finite values, with a margin on both sides.
function extent(values, margin = 0.06) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const low = known.reduce((a, b) => Math.min(a, b)),
    high = known.reduce((a, b) => Math.max(a, b));
  const room = high > low ? (high - low) * margin : Math.abs(high) * 0.05 || 1;
  return [low - room, high + room];
}

const scale =
  ([low, high], from, to) =>
  (value) =>
    from + ((value - low) / (high - low)) * (to - from);
const short = (value) => String(+value.toPrecision(5)).replace("-", "−");

// About `count` round values within a range.
function ticks([low, high], count) {
  const rough = (high - low) / count,
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => 1.3 * factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks([low, high]) {
  const round = [0.1, 1, 10, 100, 1000].flatMap((power) => [power, 2 * power, 5 * power]);
  return [...round, ...(high < 50 ? [30, 40] : [])].filter((tick) => tick >= low && tick <= high);
}

// Draw [label, colour, dashes] entries in as many lines as they need, and return the height.
function legend(parent, entries, left, width) {
  let x = left,
    y = 12;
  for (const [label, colour, dashes = "none"] of entries) {
    const lines = wrap(label, 1.08 * (width - left - 24)),
      size = Math.max(0, ...lines.map(widthOf)) + 42;
    if (x > left && x + size > width + 18) [x, y] = [left, y + 19];
    stroke(parent, x, y - 4, x + 18, y - 4, colour, 2.5).setAttribute("stroke-dasharray", dashes);
    lines.forEach((line, index) => {
      write(parent, line, x + 24, (y += index ? 16 : 0), { "text-anchor": "start" });
    });
    x += size;
  }
  return entries.length ? y + 12 : 0;
}
