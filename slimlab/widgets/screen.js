// The browser's side of a panel. See screen.py.

// After a reload, JupyterLab no longer knows which outputs an update_display means.
function storeSavedOutput(model) {
  const saved = model.get("saved_output");
  const cells = model.widget_manager?.context?.model?.cells;
  if (!saved.outputs || !cells) return;
  for (const { outputs } of cells) {
    for (let index = 0; index < (outputs?.length ?? 0); index++) {
      const { panel, part, serial } = outputs.get(index).metadata.slimlab ?? {};
      if (panel === saved.panel && serial < saved.serial) outputs.set(index, saved.outputs[part]);
    }
  }
}

// See saving.py. JupyterLab sends a cell's metadata back to the kernel when the cell runs.
function storeSettings(model) {
  const { cell: id, number, settings } = model.get("memory");
  const cell = [...(model.widget_manager?.context?.model?.cells ?? [])].find((each) => each.id === id);
  if (!cell) return;
  const stored = { ...cell.getMetadata("slimlab"), [number]: settings };
  if (!Object.keys(settings).length) delete stored[number];
  if (Object.keys(stored).length) cell.setMetadata("slimlab", stored);
  else cell.deleteMetadata("slimlab");
}

// The page takes a snapshot of the widgets when it loads or reconnects, and that may be stale.
function catchUp(model) {
  const ask = () => model.send({ loaded: true });
  const restored = model.widget_manager?.restored;
  restored?.connect(ask);
  ask();
  return () => restored?.disconnect(ask);
}

function paperOf(element) {
  for (; element; element = element.parentElement) {
    const [red, green, blue, alpha = 1] = getComputedStyle(element).backgroundColor.match(/[\d.]+/g);
    if (+alpha === 1) return [red, green, blue].map(Math.round);
  }
  return [255, 255, 255];
}

function roomOf(el) {
  const panel = el.closest(".slimlab-panel"), frame = el.closest(".slimlab-frame");
  if (!frame?.clientWidth) return;
  const page = panel.closest(".jp-WindowedPanel-outer")?.clientHeight ?? window.innerHeight;
  // The controls, the picture and the verdict are to fit the window; a model's text may lie above it.
  const above = frame.getBoundingClientRect().top - panel.querySelector(".slimlab-model-bar, .slimlab-controls").getBoundingClientRect().top;
  return {
    width: frame.clientWidth,
    height: 10 * Math.floor((page - above) / 10),
    font: parseFloat(getComputedStyle(frame).fontSize),
    density: window.devicePixelRatio,
    paper: paperOf(panel.closest(".jp-Cell")?.parentElement ?? panel), // a selected cell is tinted
  };
}

// ipywidgets names neither a slider's handle nor an image.
function nameThings(model, el) {
  const panel = el.closest(".slimlab-panel");
  for (const handle of panel?.querySelectorAll(".noUi-handle") ?? []) {
    const slider = handle.closest(".widget-slider");
    handle.setAttribute("aria-label", slider.querySelector(".widget-label").textContent);
    handle.setAttribute("aria-valuetext", slider.querySelector(".widget-readout").textContent);
  }
  panel?.querySelector(".slimlab-frame img")?.setAttribute("alt", model.get("description"));
  panel?.querySelector(".slimlab-editor textarea")?.setAttribute("aria-label", "model file");
}

// A slider's number keeps the form in which it is typed, and shows that of all others.
function raiseReadouts(el) {
  for (const readout of el.closest(".slimlab-panel")?.querySelectorAll(".widget-readout") ?? []) {
    const shown = raised(readout.textContent);
    if (shown === readout.textContent) delete readout.dataset.raised;
    else readout.dataset.raised = shown;
  }
}

function markCutTables(el) {
  for (const box of el.closest(".slimlab-panel")?.querySelectorAll(".slimlab-table") ?? []) {
    const below = box.scrollHeight - box.clientHeight - box.scrollTop > 4;
    const beside = box.scrollWidth - box.clientWidth - box.scrollLeft > 4;
    if (below || beside) box.dataset.more = below ? "▾ scroll for more rows" : "scroll for more columns ▸";
    else delete box.dataset.more;
    box.onscroll = () => markCutTables(el);
  }
}

// A slider would move a typed value to its nearest step, and send that. See controls.py.
function keepTypedValues(el) {
  for (const track of el.closest(".slimlab-panel")?.querySelectorAll(".noUi-target") ?? []) {
    const slider = track.noUiSlider, widget = track.closest(".widget-slider");
    if (!slider || !widget || slider.setExactly) continue;
    slider.setExactly = slider.set;
    slider.set = (value) => slider.setExactly(value, true, true);
    // ipywidgets means to read a typed number when the focus leaves, but that event does not bubble.
    let typed = null;
    widget.addEventListener("input", ({ target }) => (typed = target.textContent));
    widget.addEventListener("focusout", ({ target }) => {
      if (typed === target.textContent) target.dispatchEvent(new Event("blur", { bubbles: true }));
      typed = null;
    });
  }
}

// The editor keeps its keys from JupyterLab, and sends its text only when it loses the focus.
function saveFromEditor(model, el) {
  const save = (event) => {
    const editor = el.closest(".slimlab-panel")?.querySelector(".slimlab-editor textarea");
    if (event.target !== editor || !(event.ctrlKey || event.metaKey) || event.altKey || event.key !== "s") return;
    event.preventDefault();
    event.stopPropagation();
    editor.dispatchEvent(new Event("change", { bubbles: true }));
    model.widget_manager?.context?.save?.();
  };
  window.addEventListener("keydown", save, true);
  return () => window.removeEventListener("keydown", save, true);
}

function layButtons(model, el) {
  const enlarged = model.get("enlarged") !== null;
  const plots = model.get("plots").length > 1 || enlarged ? model.get("plots") : [];
  // Buttons are reused, so that the keyboard's focus outlasts a new picture.
  const buttons = [...el.querySelectorAll("button")];
  buttons.slice(plots.length).forEach((button) => button.remove());
  plots.forEach(({ number, title, labelled, box }, index) => {
    const button = buttons[index] ?? el.appendChild(document.createElement("button"));
    const [left, bottom, width, height] = box.map((share) => `${100 * share}%`);
    Object.assign(button.style, { left, bottom, width, height });
    button.title = button.ariaLabel = enlarged ? "Show all plots" : `Enlarge: ${title}`;
    button.className = enlarged ? "slimlab-shrink" : "slimlab-enlarge";
    button.classList.toggle("slimlab-labelled", labelled);
    button.onclick = () => model.send({ enlarged: enlarged ? null : number });
  });
}

// ipywidgets marks a view at a restart, but not when its kernel is shut down or exchanged.
function watchKernel(model, el) {
  const session = model.widget_manager?.context?.sessionContext;
  const check = () => {
    if (!session.session?.kernel || /restarting|dead/.test(session.session.kernel.status))
      el.closest(".slimlab-panel")?.classList.add("jupyter-widgets-disconnected");
  };
  const signals = session ? [session.statusChanged, session.kernelChanged] : [];
  signals.forEach((signal) => signal.connect(check));
  return () => signals.forEach((signal) => signal.disconnect(check));
}

export default {
  initialize({ model }) {
    model.on("change:saved_output", () => storeSavedOutput(model));
    model.on("change:memory", () => storeSettings(model));
    storeSavedOutput(model);
  },

  render({ model, el }) {
    keepListening(model);
    el.classList.add("slimlab-screen");
    let timer, sent;
    // Only a change is sent: a busy kernel changes the page's icon, and so asks for a new measure.
    const measure = () => {
      const room = roomOf(el);
      if (!room || JSON.stringify(room) === sent) return;
      model.send({ room });
      sent = JSON.stringify(room);
    };
    const remeasure = () => {
      clearTimeout(timer);
      timer = setTimeout(measure, 100);
    };
    const adjust = () => {
      nameThings(model, el);
      keepTypedValues(el);
      raiseReadouts(el);
      markCutTables(el);
    };
    const content = new MutationObserver(adjust);
    const theme = new MutationObserver(remeasure);
    const size = new ResizeObserver(() => {
      const panel = el.closest(".slimlab-panel");
      if (panel) content.observe(panel, { childList: true, subtree: true });
      adjust();
      remeasure();
    });
    size.observe(el);
    theme.observe(document.body, { attributeFilter: ["data-jp-theme-name"] });
    theme.observe(document.head, { childList: true });
    window.addEventListener("resize", remeasure);
    model.on("change:description", () => nameThings(model, el));
    model.on("change:plots", () => layButtons(model, el));
    model.on("change:enlarged", () => layButtons(model, el));
    layButtons(model, el);
    const endings = [watchKernel(model, el), catchUp(model), saveFromEditor(model, el), followPointer(model, el)];
    return () => {
      [content, theme, size].forEach((observer) => observer.disconnect());
      window.removeEventListener("resize", remeasure);
      clearTimeout(timer);
      endings.forEach((end) => end());
    };
  },
};
