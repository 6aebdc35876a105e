// Shows the value under the pointer, from the numbers that came with the picture. See pointing.py.

const NEAR = 8; // pixels, within which a curve wins over the heat map below it

const unpacked = new WeakMap();
function numbers(view) {
  // A copy, as the message's bytes need not be aligned.
  if (!unpacked.has(view))
    unpacked.set(view, new Float64Array(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength)));
  return unpacked.get(view);
}

function written(value) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "no value" : value > 0 ? "∞" : "−∞";
  const size = Math.abs(value), short = Number.isInteger(value) && size < 1e6 ? value : +value.toPrecision(4);
  return (size && (size < 1e-3 || size >= 1e6) ? raised(short.toExponential()) : `${short}`).replace(/^-/, "−");
}

function along({ label, letter, words }, value) {
  // Bars that share a word stand a little to its sides.
  const slack = words.every(([, word]) => !/\d/.test(word)) ? 0.45 : 1e-9;
  const word = words.find(([tick]) => Math.abs(tick - value) <= slack);
  if (word) return label ? `${label}: ${word[1]}` : word[1];
  return `${label || letter}: ${written(value)}`;
}

function distanceToSegment([x0, y0], [x1, y1]) {
  const dx = x1 - x0, dy = y1 - y0;
  const share = Math.min(1, Math.max(0, -(x0 * dx + y0 * dy) / (dx * dx + dy * dy) || 0));
  return Math.hypot(x0 + share * dx, y0 + share * dy);
}

// The nearest curve, and on it the point that was computed nearest to the pointer.
function onCurves(plot, { u, v, width, height }) {
  const [left, bottom, right, top] = plot.box, slack = 1e-6;
  let best;
  for (const { label, joined, points } of plot.curves) {
    const all = numbers(points), offset = (k) => [(all[k] - u) * width, (all[k + 1] - v) * height];
    let distance = Infinity, nearest, toNearest = Infinity;
    for (let k = 0; k < all.length; k += 4) {
      const toSegment = joined && k ? distanceToSegment(offset(k - 4), offset(k)) : Infinity;
      if (toSegment < distance) distance = toSegment;
      const inside = all[k] > left - slack && all[k] < right + slack && all[k + 1] > bottom - slack && all[k + 1] < top + slack;
      const toPoint = Math.hypot(...offset(k));
      if (inside && toPoint < toNearest) [nearest, toNearest] = [k, toPoint];
    }
    distance = Math.min(distance, toNearest);
    if (nearest === undefined || distance >= (best?.distance ?? Infinity)) continue;
    const [across, up, x, y] = all.subarray(nearest, nearest + 4);
    best = { distance, across, up, lines: [label, along(plot.x, x), along(plot.y, y)] };
  }
  return best;
}

function onMaps(plot, { u, v }) {
  const between = (edges, at) => edges.findIndex((edge, k) => (edge - at) * (edges[k + 1] - at) <= 0);
  for (const map of [...plot.maps].reverse()) {
    const columns = numbers(map.columns), rows = numbers(map.rows);
    const column = between(columns, u), row = between(rows, v);
    if (column < 0 || row < 0) continue;
    const values = map.layers.map(([name, layer]) => `${name}: ${written(numbers(layer)[row * (columns.length - 1) + column])}`);
    const x = numbers(map.x)[column], y = numbers(map.y)[row];
    const lines = [along(plot.x, x), !Number.isNaN(y) && along(plot.y, y), ...values];
    return { distance: NEAR, across: u, up: v, lines };
  }
}

function readingAt(plots, pointer) {
  const { u, v } = pointer, [du, dv] = [NEAR / pointer.width, NEAR / pointer.height];
  return plots
    .filter(({ box: [left, bottom, right, top] }) => left - du <= u && u <= right + du && bottom - dv <= v && v <= top + dv)
    .flatMap((plot) => [onCurves(plot, pointer), onMaps(plot, pointer)])
    .filter(Boolean)
    .sort((a, b) => a.distance - b.distance)[0];
}

// `el` lies over the picture, but only its buttons get the pointer's events.
function followPointer(model, el) {
  const [dot, note] = ["slimlab-dot", "slimlab-reading"].map((className) =>
    el.appendChild(Object.assign(document.createElement("div"), { className, hidden: true })));
  let last;
  const show = () => {
    const { left, bottom, width, height } = el.getBoundingClientRect();
    const pointer = last && { u: (last.clientX - left) / width, v: (bottom - last.clientY) / height, width, height };
    const found = pointer && readingAt(model.get("readings"), pointer);
    dot.hidden = note.hidden = !found;
    if (!found) return;
    note.textContent = found.lines.filter(Boolean).join("\n");
    const x = found.across * width, y = (1 - found.up) * height, gap = 10;
    const noteLeft = x + gap + note.offsetWidth < width ? x + gap : Math.max(0, x - gap - note.offsetWidth);
    const noteTop = y - gap - note.offsetHeight > 0 ? y - gap - note.offsetHeight : y + gap;
    Object.assign(dot.style, { left: `${x}px`, top: `${y}px` });
    Object.assign(note.style, { left: `${noteLeft}px`, top: `${noteTop}px` });
  };
  const follow = (event) => {
    const isOver = event.type !== "pointerout" && el.closest(".slimlab-frame")?.contains(event.target);
    if (!isOver && !last) return;
    last = isOver ? event : undefined;
    show();
  };
  const kinds = ["pointermove", "pointerover", "pointerout"];
  kinds.forEach((kind) => document.addEventListener(kind, follow, { passive: true }));
  model.on("change:readings", show);
  return () => kinds.forEach((kind) => document.removeEventListener(kind, follow));
}
