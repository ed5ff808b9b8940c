// Draws the charts and folds long tables. Every figure in a table is already in the HTML.
"use strict";

const DAY = 86400000;
const COLOURS = ["#16385c", "#c08a2e", "#2f8f8a", "#a5504a", "#7f95b8", "#6f7a35", "#7a5a8c"];
const MUTED = "#5d6977";
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
// The charts' sizes on paper. `beforeprint` comes before the print styles apply.
const PRINTED = { variants: [486, 290], indices: [700, 230], turnover: [700, 110], gap: [700, 150], exposure: [700, 190] };
let printing = false;

// Plotly reads its labels as a subset of HTML.
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const spanInDays = (days) => (Date.parse(days.at(-1)) - Date.parse(days[0])) / DAY;
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function dayInWords(time) {
  const day = new Date(time);
  return `${day.getUTCDate()} ${MONTHS[day.getUTCMonth()]} ${day.getUTCFullYear()}`;
}

function button(label, onClick) {
  const element = document.createElement("button");
  element.textContent = label;
  element.addEventListener("click", onClick);
  return element;
}

function fold(table) {
  const rows = [...table.tBodies[0].rows];
  const first = Number(table.dataset.first);
  if (first && rows.length <= first + 2) return;
  rows.slice(first).forEach((row) => row.classList.add("further"));
  const further = `${(rows.length - first).toLocaleString("en")} ${table.dataset.more ?? "more"}`;
  const toggle = button("", () => {
    const folded = table.classList.toggle("folded");
    toggle.textContent = folded ? `Show ${further}` : "Show fewer";
    toggle.setAttribute("aria-expanded", !folded);
  });
  toggle.className = "unfold";
  toggle.dataset.unprinted = `${further} are not printed.`;
  table.after(toggle);
  toggle.click();
  if (table.dataset.find) addSearch(table, rows);
}

// The browser's own search does not look into folded rows.
function addSearch(table, rows) {
  const field = Object.assign(document.createElement("input"), { type: "search", placeholder: table.dataset.find });
  field.setAttribute("aria-label", table.dataset.find);
  const plain = (text) => text.toLowerCase().replace(/\s+/g, " ").trim();
  field.addEventListener("input", () => {
    const wanted = plain(field.value);
    table.classList.toggle("searched", wanted !== "");
    for (const row of rows) {
      row.hidden = !plain(`${row.textContent} ${row.dataset.words ?? ""}`).includes(wanted);
    }
  });
  table.before(field);
}

function frame(plot, kind) {
  const [width, height] = printing ? PRINTED[kind] : [plot.clientWidth, plot.clientHeight];
  const family = getComputedStyle(document.body).fontFamily;
  return {
    width,
    height,
    margin: { l: 44, r: 10, t: 12, b: 26 },
    font: { family, size: printing ? 9 : 11, color: MUTED },
    hoverlabel: { bgcolor: "white", bordercolor: "#c9d0d8", font: { color: "#1b2530", size: 12 } },
    showlegend: false,
    separators: ".,",
  };
}

const timeAxis = {
  type: "date",
  showgrid: false,
  hoverformat: "%-d %b %Y",
  ticks: "outside",
  ticklen: 4,
  tickcolor: "#c9d0d8",
  // Plotly would put the year on a second line.
  tickformatstops: [{ dtickrange: [null, 20 * DAY], value: "%-d %b" }],
};
const valueAxis = { gridcolor: "#e9ecf0", zeroline: false, fixedrange: true, automargin: true, ticklabelstandoff: 5 };

function unpacked({ name, steps, levels }, place) {
  let day = 0;
  let peak = 0;
  return {
    name,
    levels,
    times: steps.map((step) => (day += step) * DAY),
    drawdowns: levels.map((level) => level / (peak = Math.max(peak, level)) - 1),
    colour: COLOURS[place % COLOURS.length],
    dash: place < COLOURS.length ? "solid" : "dot",
    shown: true,
  };
}

// The place of the last close up to a time; the first, if the series begins later.
const closeBy = (series, time) => Math.max(0, series.times.findLastIndex((each) => each <= time));

// Marks the part of the days shown that is before the index's live date.
function shadeBackTest(layout, liveDate, days) {
  const [x0, x1] = [Math.min(...days), Math.min(liveDate, Math.max(...days))].map((time) => new Date(time).toISOString());
  if (Math.min(...days) >= liveDate) return;
  const area = { type: "rect", x0, x1, yref: "paper", y0: 0.29, y1: 1 };
  layout.shapes = [{ ...area, layer: "below", fillcolor: "#16385c12", line: { width: 0 } }];
  layout.annotations.push({ text: "Back-tested", x: x0, xanchor: "left", yref: "paper", y: 1, yanchor: "top", showarrow: false });
}

function levelChart(figure, data) {
  const plot = figure.querySelector(".plot");
  const all = data.series.map(unpacked);
  const ofVariants = data.kind === "variants";
  const spans = Object.entries(data.starts).map(([name, day]) => [name, [Date.parse(day), Infinity]]);
  const periods = new Map([...spans, ["All", [-Infinity, Infinity]]]);
  const view = { span: periods.get(ofVariants ? "All" : "5Y") ?? periods.get("All"), levels: false, log: false };
  const switches = [];

  function addSwitch(where, label, isOn, act) {
    const element = button(label, () => {
      act();
      draw();
    });
    figure.querySelector(where).append(element);
    switches.push(() => element.setAttribute("aria-pressed", isOn()));
    return element;
  }

  function caption(bases) {
    if (view.levels) return "Levels as published. Variants may differ in base value and base date.";
    const [first, last] = [Math.min(...bases), Math.max(...bases)];
    if (!ofVariants) {
      const later = last - first > 7 * DAY ? ", or on its first day if that is later" : "";
      return `Each index is rebased to 100 at its close of ${dayInWords(Math.max(first, view.span[0]))}${later}, in its own currency and in the variant named above.`;
    }
    const why = bases.length > 1 ? " for comparison: the first day shown on which every variant has a level" : "";
    return `Rebased to 100 on ${dayInWords(last)}${why}.`;
  }

  function draw() {
    const [from, to] = view.span;
    const shown = all.filter((s) => s.shown && s.times[0] <= to && s.times.at(-1) >= from);
    // Variants share a base day, so that the gap between them is the dividends alone.
    const common = Math.max(from, ...shown.map((s) => s.times[0]));
    const bases = shown.map((s) => closeBy(s, ofVariants ? common : from));
    const traces = shown.flatMap((series, at) => {
      const cut = (values) => values.slice(closeBy(series, from), closeBy(series, to) + 1);
      const scale = view.levels ? 1 : 100 / series.levels[bases[at]];
      const x = cut(series.times).map((time) => new Date(time).toISOString().slice(0, 10));
      const name = asText(shortened(series.name, plot.clientWidth < 500 ? 22 : 60));
      const line = { color: series.colour, dash: series.dash, width: 1.4 };
      const shared = { x, name, mode: x.length > 1 ? "lines" : "markers", marker: { color: series.colour } };
      const levels = cut(series.levels);
      const level = {
        ...shared,
        line,
        y: levels.map((value) => value * scale),
        customdata: levels,
        hovertemplate: view.levels ? "%{y:,.2f}" : "%{y:,.1f} (level %{customdata:,.2f})",
        hoverlabel: { namelength: -1 },
      };
      const drawdown = {
        ...shared,
        line: { ...line, width: 0.8 },
        y: cut(series.drawdowns),
        yaxis: "y2",
        name: "Drawdown",
        fill: "tozeroy",
        fillcolor: `${series.colour}26`,
        hovertemplate: "%{y:.1%}",
      };
      return ofVariants && at === 0 ? [level, drawdown] : [level];
    });
    const days = traces.flatMap((trace) => [trace.x[0], trace.x.at(-1)]).map(Date.parse);
    const isBrief = days.length > 0 && Math.max(...days) - Math.min(...days) < 8 * DAY;
    const layout = {
      ...frame(plot, data.kind),
      hovermode: "x unified",
      // On a touch screen a drag has to scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: { ...timeAxis, anchor: ofVariants ? "y2" : "y", spikecolor: MUTED, spikethickness: -2, spikedash: "dot" },
      yaxis: { ...valueAxis, type: view.log ? "log" : "linear", tickformat: ",~r", domain: [ofVariants ? 0.29 : 0, 1] },
    };
    if (isBrief) {
      const range = [Math.min(...days) - DAY, Math.max(...days) + DAY].map((time) => new Date(time).toISOString());
      Object.assign(layout.xaxis, { range, dtick: DAY });
    }
    if (ofVariants && shown.length) {
      const deepest = traces[1].y.reduce((a, b) => Math.min(a, b), -0.01);
      layout.yaxis2 = { ...valueAxis, domain: [0, 0.2], tickformat: ".1~%", nticks: 4, range: [deepest * 1.05, 0] };
      const text = `Drawdown from the previous high, ${shown[0].name.toLowerCase()}`;
      layout.annotations = [{ text, xref: "paper", yref: "paper", x: 0, y: 0.21, yanchor: "bottom", showarrow: false }];
    }
    if (data.live_date && shown.length) shadeBackTest(layout, Date.parse(data.live_date), days);
    Plotly.react(plot, traces, layout, CONFIG);
    const baseDays = shown.map((series, at) => series.times[bases[at]]);
    figure.querySelector("figcaption").textContent = shown.length ? caption(baseDays) : "";
    switches.forEach((update) => update());
  }

  for (const [name, span] of periods) {
    addSwitch(".periods", name, () => view.span === span, () => (view.span = span));
  }
  if (ofVariants) addSwitch(".scales", "Levels", () => view.levels, () => (view.levels = !view.levels));
  addSwitch(".scales", "Log", () => view.log, () => (view.log = !view.log));
  for (const series of all) {
    const key = document.createElement("i");
    key.style.borderTop = `3px ${series.dash === "dot" ? "dotted" : "solid"} ${series.colour}`;
    addSwitch(".legend", series.name, () => series.shown, () => (series.shown = !series.shown)).prepend(key);
  }
  draw();
  // A dragged span is a period like any other: it is rebased, and the scale follows it.
  plot.on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (!ends[0]) return;
    view.span = ends.map((end) => Date.parse(end.slice(0, 10)));
    draw();
  });
  return draw;
}

function turnoverChart(figure, { days, values }) {
  const plot = figure.querySelector(".plot");
  // One width for all: plotly would size the bars by the two closest reviews.
  const width = (spanInDays(days) * DAY) / Math.max(days.length * 1.8, 60);
  const bars = { type: "bar", x: days, y: values, width, marker: { color: "#7f95b8" } };
  const hovertemplate = "%{x}: %{y:.1%} turnover<extra></extra>";
  const draw = () => {
    const axes = { xaxis: { ...timeAxis, fixedrange: true }, yaxis: { ...valueAxis, tickformat: ".1~%", nticks: 4 } };
    Plotly.react(plot, [{ ...bars, hovertemplate }], { ...frame(plot, "turnover"), ...axes }, CONFIG);
  };
  draw();
  return draw;
}

function gapChart(figure, gaps) {
  const plot = figure.querySelector(".plot");
  const traces = gaps.map(({ name, place, days, values }) => ({
    name,
    x: days,
    y: values,
    mode: "lines",
    line: { color: COLOURS[place], width: 1.4 },
    hovertemplate: "%{y:+.2f} bp",
  }));
  // At least a basis point each way, so that rounding does not look like a gap.
  const values = gaps.flatMap((gap) => gap.values);
  const range = [values.reduce((a, b) => Math.min(a, b), -1) * 1.1, values.reduce((a, b) => Math.max(a, b), 1) * 1.1];
  const draw = () => {
    const layout = {
      ...frame(plot, "gap"),
      hovermode: "x unified",
      showlegend: gaps.length > 1,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: { ...timeAxis, fixedrange: true },
      yaxis: { ...valueAxis, range, ticksuffix: " bp", nticks: 6, zeroline: true, zerolinecolor: "#c9d0d8" },
    };
    if (gaps.every((gap) => gap.days.length < 6)) layout.xaxis.dtick = DAY * Math.ceil(spanInDays(gaps[0].days) / 5);
    Plotly.react(plot, traces, layout, CONFIG);
  };
  draw();
  return draw;
}

function exposureChart(figure, { days, groups }) {
  const plot = figure.querySelector(".plot");
  const traces = groups.map(([name, weights], place) => ({
    name: asText(shortened(name, 34)),
    x: days,
    y: weights,
    stackgroup: "all",
    mode: "none",
    fillcolor: COLOURS[place],
    hovertemplate: "%{y:.1%}",
    hoverlabel: { namelength: -1 },
  }));
  const draw = () => {
    const layout = {
      ...frame(plot, "exposure"),
      hovermode: "x unified",
      xaxis: { ...timeAxis, fixedrange: true },
      yaxis: { ...valueAxis, range: [0, 1], tickformat: ".0%" },
    };
    Plotly.react(plot, traces, layout, CONFIG);
  };
  draw();
  // The table under the chart is its legend.
  figure.parentElement.querySelectorAll("i.key").forEach((key, place) => {
    key.style.background = COLOURS[Math.min(place, groups.length - 1)];
  });
  return draw;
}

function drawCharts(data) {
  const turnover = document.getElementById("turnover");
  const charts = [levelChart(document.getElementById("levels"), data)];
  if (turnover) charts.push(turnoverChart(turnover, data.turnover));
  if (data.gaps?.length) charts.push(gapChart(document.getElementById("gap-chart"), data.gaps));
  for (const figure of document.querySelectorAll("figure[data-exposure]")) {
    charts.push(exposureChart(figure, data.exposures[figure.dataset.exposure]));
  }
  const redraw = (forPrint) => {
    printing = forPrint;
    charts.forEach((draw) => draw());
  };
  addEventListener("resize", () => redraw(printing));
  addEventListener("beforeprint", () => redraw(true));
  addEventListener("afterprint", () => redraw(false));
}

document.querySelectorAll("table[data-first]").forEach(fold);
const embedded = document.getElementById("chart-data");
if (embedded) drawCharts(JSON.parse(embedded.textContent));
