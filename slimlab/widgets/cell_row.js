// The browser's side of a row of cells. See cell_row.py.

const MOST_SHOWN = 200, MOST_LISTED = 4096, MOST_LETTERS = 12;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

export default {
  render({ model, el }) {
    keepListening(model);
    const names = model.get("names"), colours = model.get("colours"), sizes = model.get("sizes");
    const nameOf = (state) => names[state] ?? `${state}`;
    const unequal = sizes.some((size) => size !== sizes[0]);
    el.classList.add("slimlab-start");
    add(el, "span", { className: "widget-label", textContent: colours.length ? "click to start as" : "start as" });
    const row = add(el, "div");
    row.style.setProperty("--letters", Math.min(MOST_LETTERS, Math.max(1, ...names.map((name) => name.length))));
    const all = add(el, "select", { ariaLabel: "set all cells" });
    all.hidden = unequal || sizes[0] > MOST_LISTED;
    const listed = Array.from({ length: all.hidden ? 0 : sizes[0] }, (_, state) => nameOf(state));
    ["set all…", ...listed].forEach((name) => add(all, "option", { textContent: name }));

    const send = (change) => {
      model.set("value", model.get("value").map(change));
      model.save_changes();
    };
    const put = (cell, state) => send((old, k) => (k === cell ? state : old));
    all.onchange = () => {
      const state = all.selectedIndex - 1;
      all.selectedIndex = 0;
      if (state >= 0) send(() => state);
    };

    // A few states are clicked through. Many are picked from a menu, and counts are typed.
    function addCell(cell) {
      if (colours.length) {
        add(row, "button").onclick = (event) =>
          put(cell, (model.get("value")[cell] + names.length + (event.shiftKey ? -1 : 1)) % names.length);
      } else if (names.every((name, state) => name === `${state}`)) {
        const max = (sizes[cell] ?? sizes[0]) - 1;
        const label = unequal && add(row, "label", { textContent: `cell ${cell}` });
        const field = add(label || row, "input", { type: "number", min: 0, max });
        field.style.width = `${Math.max(3.6, 2.2 + 0.6 * `${max}`.length)}em`;
        if (label) add(label, "small", { textContent: `0 to ${max}` });
        field.oninput = () => field.value && field.reportValidity() && put(cell, field.valueAsNumber);
        field.onblur = paint;
      } else {
        const menu = add(row, "select");
        names.forEach((name, state) => add(menu, "option", { textContent: name, value: state }));
        menu.onchange = () => put(cell, menu.selectedIndex);
      }
    }

    // Elements are reused, so that the keyboard's focus outlasts a change.
    function paint() {
      const states = model.get("value").slice(0, MOST_SHOWN);
      while (row.children.length > states.length) row.lastChild.remove();
      while (row.children.length < states.length) addCell(row.children.length);
      const parts = row.querySelectorAll("button, input, select");
      states.forEach((state, cell) => {
        const part = parts[cell];
        part.title = part.ariaLabel = `cell ${cell} starts as ${nameOf(state)}`;
        part.value = state;
        if (colours.length) {
          part.textContent = names[state];
          part.style.background = colours[state];
        }
      });
      row.dataset.more = model.get("value").length > MOST_SHOWN ? "… set the others in the text" : "";
      for (const part of [all, ...parts]) part.disabled = model.get("disabled");
    }
    model.on("change:value", paint);
    model.on("change:disabled", paint);
    paint();
  },
};
