// Draws the figures of figures.py with Plotly, which plots.py puts before this script.

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, typesetMath: false };
const FONT = { family: "system-ui, sans-serif", size: 11, color: "#1a1a1a" };
const MARGIN = { l: 66, r: 14, t: 40, b: 34 };
// Around each map, in screen pixels: its name, its colour bar and its scale bar.
const AROUND = { left: 6, top: 32, right: 56, bottom: 18 };
// A press that moves fewer screen pixels is a click.
const SLACK = 4;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const floats = (view) =>
  new Float32Array(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));

function element(parent, name, tag = "div") {
  const made = /^(svg|rect|line)$/.test(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  made.setAttribute("class", name);
  return parent.appendChild(made);
}

// Calls `move` and `end` with the pointer's place in `area`, until the button is released.
function follow(event, area, move, end) {
  const target = event.currentTarget;
  target.setPointerCapture(event.pointerId);
  target.onpointermove = (later) => move(placeIn(area, later));
  target.onpointerup = target.onpointercancel = (last) => {
    target.onpointermove = target.onpointerup = target.onpointercancel = null;
    end(placeIn(area, last));
  };
}

function placeIn(area, event) {
  const box = area.getBoundingClientRect();
  return [event.clientY - box.top, event.clientX - box.left];
}

// The lowest and the highest value that a panel's marked traces have between two energies.
function limitsOf(panel, traces, span) {
  let [low, high] = [Infinity, -Infinity];
  for (const { x, y, scales } of traces.filter((trace) => trace.scales)) {
    const values = scales === true ? y : floats(scales);
    for (let k = 0; k < x.length; k++) {
      if (x[k] < span[0] || x[k] > span[1] || !isFinite(values[k])) continue;
      if (panel.log && values[k] <= 0) continue;
      [low, high] = [Math.min(low, values[k]), Math.max(high, values[k])];
    }
  }
  if (panel.levels) return [Math.min(low, -3), Math.max(high, 3)];
  if (!(high > low)) return undefined;
  if (panel.log) [low, high] = [Math.log10(Math.max(low, 1e-5 * high)), Math.log10(high)];
  else if (panel.fromZero) low = Math.min(low, 0);
  return [low - 0.02 * (high - low), high + 0.1 * (high - low)];
}

function chartOf(figure, width, height, span, zoomable) {
  const data = [];
  // The handles are placed by these margins, so a long legend must not move them.
  const named = figure.panels.flatMap((panel) => panel.traces).filter((trace) => trace.showlegend);
  const widest = Math.max(...named.map((trace) => trace.name.length), 0) * 6.5 + 50;
  const lengths = named.reduce((sum, trace) => sum + trace.name.length * 6.5 + 50, 0);
  const room = width - MARGIN.l - MARGIN.r;
  const rows = lengths < room ? 1 : Math.ceil(named.length / Math.max(Math.floor(room / widest), 1));
  const margin = { ...MARGIN, t: MARGIN.t + 19 * (rows - 1), autoexpand: false };
  const layout = {
    margin,
    dragmode: zoomable ? "zoom" : false,
    hovermode: figure.rough ? false : "closest",
    title: { text: figure.title ?? "", font: { size: 12 }, x: 0, xref: "paper", y: 1, pad: { t: 5 } },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", itemwidth: 30, bgcolor: "#fff0" },
    shapes: (figure.bands ?? []).map(([x0, x1, fillcolor]) => (
      { type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", fillcolor, line: { width: 0 }, layer: "below" }
    )),
  };
  const frame = { showline: true, mirror: true, linecolor: "#999", showgrid: false, zeroline: false, ticks: "outside", ticklen: 3 };
  const total = figure.panels.reduce((sum, panel) => sum + (panel.share ?? 1), 0);
  let top = 1;
  figure.panels.forEach((panel, k) => {
    const id = k ? k + 1 : "";
    const traces = panel.traces.map((trace) => (
      { hoverinfo: "x+y+name", ...trace, x: floats(trace.x), y: floats(trace.y), yaxis: `y${id}` }
    ));
    const bottom = Math.max(top - (panel.share ?? 1) / total, 0);
    const range = limitsOf(panel, traces, span);
    layout[`yaxis${id}`] = {
      ...frame,
      domain: [bottom, top - (k ? 8 / height : 0)],
      title: { text: (top - bottom) * height < 7 * panel.label.length + 60 ? panel.label.replace(/ (?=\()| (?=per|less)/, "<br>") : panel.label, font: { size: 11 }, standoff: 4 },
      type: panel.log ? "log" : "linear",
      exponentformat: "power",
      showticklabels: !figure.rough,
      fixedrange: true,
      ...(range ? { range } : { rangemode: panel.fromZero ? "tozero" : "normal" }),
    };
    for (const y of panel.levels ?? []) {
      const line = { color: "#888", width: 1, dash: "dot" };
      layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${id}`, y0: y, y1: y, line });
    }
    layout.xaxis = { ...frame, range: [...span], anchor: `y${id}`, mirror: "all", title: { text: figure.label, font: { size: 11 }, standoff: 4 } };
    data.push(...traces.map(({ scales, ...trace }) => trace));
    top = bottom;
  });
  const area = { left: MARGIN.l, top: margin.t, width: room, height: height - margin.t - MARGIN.b };
  return { data, layout, areas: [{ ...area, spans: [null, span] }] };
}

// The rows and columns that make the maps largest.
function arranged(count, aspect, width, height) {
  let best = { width: 0, height: 0 };
  for (let columns = 1; columns <= count; columns++) {
    const cell = [height / Math.ceil(count / columns), width / columns];
    let [tall, wide] = [cell[0] - AROUND.top - AROUND.bottom, cell[1] - AROUND.left - AROUND.right];
    [tall, wide] = [Math.max(tall, 8), Math.max(wide, 8)];
    if (aspect) [tall, wide] = [Math.min(tall, wide * aspect), Math.min(wide, tall / aspect)];
    if (tall * wide > best.width * best.height) best = { columns, cell, width: wide, height: tall };
  }
  return best;
}

function mapsOf(figure, width, height) {
  const [rows, columns] = figure.shape;
  const grid = arranged(figure.maps.length, figure.aspect, width, height);
  const layout = { margin: { l: 0, r: 0, t: 0, b: 0 }, dragmode: false, plot_bgcolor: "#c8c8c8", annotations: [], shapes: [] };
  const [data, areas] = [[], []];
  const [X, Y] = [(x) => clamp(x / width, 0, 1), (y) => clamp(1 - y / height, 0, 1)];
  const onPaper = { xref: "paper", yref: "paper" };
  figure.maps.forEach((map, k) => {
    const id = k ? k + 1 : "";
    const spare = Math.max(grid.cell[1] - grid.width - AROUND.left - AROUND.right, 0) / 2;
    const left = (k % grid.columns) * grid.cell[1] + AROUND.left + spare;
    const top = Math.floor(k / grid.columns) * grid.cell[0] + AROUND.top;
    const [right, bottom] = [left + grid.width, top + grid.height];
    const spans = [[-0.5, rows - 0.5], [-0.5, columns - 0.5]];
    areas.push({ left, top, width: grid.width, height: grid.height, spans });
    const hidden = { visible: false, fixedrange: true };
    layout[`xaxis${id}`] = { ...hidden, domain: [X(left), X(right)], range: spans[1], anchor: `y${id}` };
    layout[`yaxis${id}`] = { ...hidden, domain: [Y(bottom), Y(top)], range: [...spans[0]].reverse(), anchor: `x${id}` };
    const [values, across] = [floats(map.values), Math.ceil(columns / figure.steps[1])];
    const z = Array.from({ length: values.length / across }, (_, y) => values.subarray(y * across, (y + 1) * across));
    data.push({
      type: "heatmap", z, dy: figure.steps[0], dx: figure.steps[1], xaxis: `x${id}`, yaxis: `y${id}`,
      zmin: map.limits[0], zmax: map.limits[1], colorscale: map.scale, hoverongaps: false,
      showscale: !figure.rough,
      ...(figure.rough ? { hoverinfo: "skip" } : { hovertemplate: "(%{x}, %{y}): %{z:.4g}<extra></extra>" }),
      colorbar: {
        x: X(right + 4), xanchor: "left", xpad: 0, y: Y(top + grid.height / 2), ypad: 0, thickness: 8,
        lenmode: "pixels", len: Math.max(grid.height, 44), nticks: 5, outlinewidth: 0,
        tickfont: { size: 10 }, tickformat: "~g",
      },
    });
    const note = { ...onPaper, showarrow: false, xanchor: "left", align: "left", borderpad: 0 };
    const text = `<b>${map.name}</b><br><span style="font-size:10px">${map.label}</span>`;
    layout.annotations.push({ ...note, text, x: X(left), y: Y(top - 2), yanchor: "bottom" });
    if (figure.bar && !k) {
      const end = left + (figure.bar.pixels / columns) * grid.width;
      layout.shapes.push({ ...onPaper, type: "line", x0: X(left), x1: X(end), y0: Y(bottom + 8), y1: Y(bottom + 8), line: { width: 3, color: "#1a1a1a" } });
      layout.annotations.push({ ...note, text: figure.bar.text, x: X(end + 4), y: Y(bottom + 8), yanchor: "middle" });
    }
  });
  return { data, layout, areas };
}

// An area is a rectangle of the screen, with the `spans` of the data along y and x.
const startOf = (area, axis) => (axis ? area.left : area.top);
const sizeOf = (area, axis) => (axis ? area.width : area.height);

function toScreen(area, axis, value) {
  const [first, last] = area.spans[axis];
  return startOf(area, axis) + ((value - first) / (last - first)) * sizeOf(area, axis);
}

function toData(area, axis, place) {
  const [first, last] = area.spans[axis];
  return first + clamp((place - startOf(area, axis)) / sizeOf(area, axis), 0, 1) * (last - first);
}

// One of the model's figures, which is drawn again when it changes or its pane is resized.
class Pane {
  constructor(parent, model, name) {
    Object.assign(this, { model, name, areas: [], zoom: null });
    this.box = element(parent, `bethe-pane bethe-${name}-pane`);
    this.graph = element(this.box, "bethe-graph");
    this.observer = new ResizeObserver(() => this.later());
    this.observer.observe(this.box);
    model.on(`change:${name}`, () => this.later());
  }

  later() {
    this.frame ||= requestAnimationFrame(() => this.draw());
  }

  async draw() {
    this.frame = 0;
    const figure = this.model.get(this.name);
    const empty = !(figure.maps?.length || figure.panels?.length);
    this.box.classList.toggle("bethe-absent", !Object.keys(figure).length);
    this.box.classList.toggle("bethe-empty", empty);
    const { clientWidth: width, clientHeight: height } = this.box;
    if (empty || !width || !height) {
      this.areas = [];
      delete this.box.dataset.shows;
      return this.drawn();
    }
    if (String(figure.span) !== this.span) [this.span, this.zoom] = [String(figure.span), null];
    const made = figure.maps
      ? mapsOf(figure, width, height)
      : chartOf(figure, width, height, this.zoom ?? figure.span, this.name !== "maps");
    this.areas = made.areas;
    const layout = { ...made.layout, width, height, font: FONT, paper_bgcolor: "white" };
    await Plotly.react(this.graph, made.data, layout, CONFIG);
    this.listen();
    this.drawn();
    const names = figure.maps?.map((map) => map.name).join(", ") ?? figure.title ?? "profiles";
    this.box.dataset.shows = (figure.rough ? "Preview: " : "") + names;
  }

  listen() {
    if (this.listening) return;
    this.listening = true;
    this.graph.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
      this.zoom = [...this.graph.layout.xaxis.range];
      this.later();
    });
    this.graph.on("plotly_doubleclick", () => {
      this.zoom = null;
      this.later();
    });
  }

  drawn() {}

  close() {
    this.observer.disconnect();
    Plotly.purge(this.graph);
  }
}

// The maps, on which a click, a box or a line chooses what the other panes show.
class MapsPane extends Pane {
  constructor(parent, model, send) {
    super(parent, model, "maps");
    this.send = send;
    this.marks = element(this.box, "bethe-marks", "svg");
    this.box.addEventListener("pointerdown", (event) => this.press(event));
    model.on("change:spot", () => this.drawn());
  }

  // The pixel of a map at this place on the screen, or the position along a line scan.
  pixel(area, place) {
    if (!area.spans[0]) return [toData(area, 1, place[1])];
    return place.map((own, axis) => Math.min(Math.round(toData(area, axis, own)), area.spans[axis][1] - 0.5) + 0);
  }

  press(event) {
    const first = placeIn(this.box, event);
    const holds = (area) => first.every((own, axis) => own >= startOf(area, axis) && own <= startOf(area, axis) + sizeOf(area, axis));
    const area = this.areas.find(holds);
    if (!area || event.button) return;
    const [start, before] = [this.pixel(area, first), this.model.get("spot")];
    const kind = start.length > 1 ? this.model.get("tool") : "box";
    const inside = kind === "box" && before.kind === "box" && start.length > 1 &&
      start.every((own, axis) => own >= before.start[axis] && own <= before.stop[axis]);
    let dragged = false;
    const spotAt = (place) => {
      dragged ||= Math.hypot(place[0] - first[0], place[1] - first[1]) > SLACK;
      const stop = this.pixel(area, place);
      if (!dragged) return { kind: "pixel", start, stop: start };
      if (!inside) return { kind, start, stop, width: before.width };
      const shift = stop.map((own, axis) => clamp(own - start[axis], -before.start[axis], area.spans[axis][1] - 0.5 - before.stop[axis]));
      const moved = (corner) => corner.map((own, axis) => own + shift[axis]);
      return { kind, start: moved(before.start), stop: moved(before.stop) };
    };
    const report = (place, last) => {
      const spot = spotAt(place);
      if (!dragged && !last) return;
      this.held = last ? null : spot;
      Plotly.Fx.unhover(this.graph);
      this.mark(spot);
      this.send({ spot: [spot.start, spot.stop] }, last);
    };
    follow(event, this.box, (place) => report(place, false), (place) => report(place, true));
  }

  drawn() {
    this.mark(this.held ?? this.model.get("spot"));
  }

  mark(spot) {
    this.marks.replaceChildren();
    for (const area of spot.start?.length ? this.areas : []) {
      const isMap = Boolean(area.spans[0]);
      if (spot.start.length !== 1 + isMap) continue;
      const ends = (axis) => [spot.start, spot.stop].map((own) => own[isMap ? axis : 0]);
      let shape = {};
      if (spot.kind === "line") {
        const [[y1, y2], [x1, x2]] = [0, 1].map((axis) => ends(axis).map((own) => toScreen(area, axis, own)));
        shape = { x1, y1, x2, y2 };
        const wide = (spot.width * area.width) / (area.spans[1][1] + 0.5);
        this.add("line", "bethe-breadth", { ...shape, "stroke-width": wide });
      } else {
        for (const [axis, from, size] of [[0, "y", "height"], [1, "x", "width"]]) {
          let [low, high] = [area.top, area.top + area.height];
          if (area.spans[axis]) {
            const [least, most] = [Math.min(...ends(axis)) - isMap / 2, Math.max(...ends(axis)) + isMap / 2];
            [low, high] = [least, most].map((own) => toScreen(area, axis, own)).sort((a, b) => a - b);
          }
          const more = Math.max(4 - (high - low), 0) / 2;
          Object.assign(shape, { [from]: low - more, [size]: high - low + 2 * more });
        }
      }
      for (const name of ["bethe-halo", "bethe-mark"]) this.add(spot.kind === "line" ? "line" : "rect", name, shape);
    }
  }

  add(tag, name, attributes) {
    const made = element(this.marks, name, tag);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  }
}

// The spectrum, with a handle for each onset, each window's end and each end of the range.
class FitPane extends Pane {
  constructor(parent, model, send) {
    super(parent, model, "fit");
    this.send = send;
    this.handles = element(this.box, "bethe-handles");
    model.on("change:handles change:heard", () => this.drawn());
  }

  drawn() {
    if (this.dragging) return;
    this.handles.replaceChildren();
    const [area] = this.areas;
    for (const handle of area ? this.model.get("handles") : []) {
      const left = toScreen(area, 1, handle.at);
      if (left < area.left - 1 || left > area.left + area.width + 1) continue;
      const line = element(this.handles, `bethe-handle bethe-handle-${handle.key}`);
      Object.assign(line.style, { left: `${left}px`, top: `${area.top}px`, height: `${area.height}px`, color: handle.colour });
      Object.assign(line.dataset, { edge: handle.edge });
      const grip = element(line, "bethe-grip");
      [grip.textContent, line.title] = [handle.text, handle.hint];
      line.addEventListener("pointerdown", (event) => this.drag(event, area, handle, grip));
    }
  }

  drag(event, area, handle, grip) {
    const line = event.currentTarget;
    const first = placeIn(this.box, event)[1];
    const energyAt = ([, x]) => toData(area, 1, toScreen(area, 1, handle.at) + x - first);
    const move = (place) => {
      line.style.left = `${toScreen(area, 1, energyAt(place))}px`;
      grip.textContent = `${energyAt(place).toFixed(1)} eV`;
    };
    const end = (place) => {
      this.dragging = false;
      if (Math.abs(place[1] - first) < 1) return this.drawn();
      this.send({ handle: [handle.edge, handle.key, Number(energyAt(place).toFixed(1))] }, true);
    };
    this.dragging = true;
    event.preventDefault();
    follow(event, this.box, move, end);
  }
}

// Returns a function that sends a message. During a drag only the newest waits for its turn.
function sender(model) {
  let [sent, waiting] = [model.get("heard"), null];
  const send = (message, urgent) => {
    waiting = !urgent && model.get("heard") < sent ? message : null;
    if (!waiting) model.send({ ...message, number: (sent = Math.max(sent, model.get("heard")) + 1) });
  };
  model.on("change:heard", () => waiting && send(waiting, false));
  return send;
}

// A box's view resets its text on any news from Python, such as a fit that ends while one types.
function keepTyping(event) {
  const box = event.target;
  if (!box.matches?.(".bethe-explorer input[type=text]")) return;
  if (event.type !== "input") return void delete box.value;
  const { get } = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value");
  Object.defineProperty(box, "value", { get, set() {}, configurable: true });
}

function render({ model, el }) {
  const send = sender(model);
  const maps = new MapsPane(el, model, send);
  const side = element(el, "bethe-side");
  const panes = [maps, new Pane(side, model, "profile"), new FitPane(side, model, send)];
  const events = ["input", "change", "focusout"];
  events.forEach((name) => document.addEventListener(name, keepTyping, true));
  return () => {
    panes.forEach((pane) => pane.close());
    events.forEach((name) => document.removeEventListener(name, keepTyping, true));
  };
}

export default { render };
