// The browser's side of a row of cells. See model_controls.py.

const MOST_SHOWN = 200, MOST_LISTED = 4096, MOST_LETTERS = 12;
const LAYOUT = ["names", "colours", "sizes", "species"];

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

export default {
  render({ model, el }) {
    keepListening(model);
    el.classList.add("slimlab-start");
    const label = add(el, "span", { className: "widget-label" }), row = add(el, "div");
    const all = add(el, "select", { ariaLabel: "set all cells" });
    let names, colours, sizes, species, unequal, states;
    let ticket = null; // of the last request, until the kernel has answered it
    const nameOf = (state) => names[state] ?? `${state}`;
    const cellName = (cell) => species[cell] ?? `cell ${cell}`;

    // A change shows at once. Answers to earlier requests must not undo it.
    function put(cell, state) {
      states = states.map((old, k) => (cell === k || cell === "all" ? state : old));
      ticket = `${Math.random()}`;
      model.send({ cell, state: nameOf(state), ticket });
      paint();
    }
    all.onchange = () => {
      const state = all.selectedIndex - 1;
      all.selectedIndex = 0;
      if (state >= 0) put("all", state);
    };

    // A few states are clicked through. Many are picked from a menu, and counts are typed.
    function addCell(cell) {
      if (colours.length) {
        add(row, "button").onclick = (event) =>
          put(cell, (states[cell] + names.length + (event.shiftKey ? -1 : 1)) % names.length);
      } else if (names.every((name, state) => name === `${state}`)) {
        const max = (sizes[cell] ?? sizes[0]) - 1;
        const label = unequal && add(row, "label", { textContent: cellName(cell) });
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
      if (ticket === model.get("answered")) ticket = null;
      if (ticket === null) states = model.get("value");
      const shown = states.slice(0, MOST_SHOWN);
      while (row.children.length > shown.length) row.lastChild.remove();
      while (row.children.length < shown.length) addCell(row.children.length);
      const parts = row.querySelectorAll("button, input, select");
      shown.forEach((state, cell) => {
        const part = parts[cell], title = `${cellName(cell)} starts as ${nameOf(state)}`;
        // A field that the reader is typing in may be empty for the moment.
        if (part !== document.activeElement || part.title !== title) part.value = state;
        part.title = part.ariaLabel = title;
        if (colours.length) {
          part.textContent = names[state];
          part.style.background = colours[state];
        }
      });
      row.dataset.more = states.length > MOST_SHOWN ? "… set the others in the text" : "";
      for (const part of [all, ...parts]) part.disabled = model.get("disabled");
    }

    // For a model with other states.
    function rebuild() {
      [names, colours, sizes, species] = LAYOUT.map((key) => model.get(key));
      unequal = species.length > 0 || sizes.some((size) => size !== sizes[0]);
      label.textContent = colours.length ? "click to start as" : "start as";
      row.style.setProperty("--letters", Math.min(MOST_LETTERS, Math.max(1, ...names.map((name) => name.length))));
      row.querySelectorAll("input").forEach((field) => (field.onblur = null));
      row.replaceChildren();
      all.replaceChildren();
      all.hidden = unequal || sizes[0] > MOST_LISTED;
      const listed = Array.from({ length: all.hidden ? 0 : sizes[0] }, (_, state) => nameOf(state));
      ["set all…", ...listed].forEach((name) => add(all, "option", { textContent: name }));
      ticket = null;
      paint();
    }
    for (const key of LAYOUT) model.on(`change:${key}`, rebuild);
    for (const key of ["value", "answered", "disabled"]) model.on(`change:${key}`, paint);
    rebuild();
  },
};
