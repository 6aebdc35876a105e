// The browser's side of a row of cells. See cell_row.py.

const MOST_SHOWN = 200;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

export default {
  render({ model, el }) {
    const names = model.get("names"), colours = model.get("colours");
    el.classList.add("slimlab-start");
    add(el, "span", { className: "widget-label", textContent: colours.length ? "click to start as" : "start as" });
    const row = add(el, "div");
    const all = add(el, "select", { ariaLabel: "set all cells" });
    ["set all…", ...names].forEach((name) => add(all, "option", { textContent: name }));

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
        const field = add(row, "input", { type: "number", min: 0, max: names.length - 1 });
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
      states.forEach((state, cell) => {
        const part = row.children[cell];
        part.title = part.ariaLabel = `cell ${cell} starts as ${names[state]}`;
        part.value = state;
        if (colours.length) {
          part.textContent = names[state];
          part.style.background = colours[state];
        }
      });
      row.dataset.more = model.get("value").length > MOST_SHOWN ? "… set the others in the text" : "";
      for (const part of [all, ...row.children]) part.disabled = model.get("disabled");
    }
    model.on("change:value", paint);
    model.on("change:disabled", paint);
    paint();
  },
};
