// Stands before the script of each widget. See screen.py.

// If a busy page takes over two seconds to load a widget's script, anywidget still shows the widget,
// but drops all its updates from then on. In that case, ipywidgets' own handler takes them.
async function keepListening(model) {
  const own = await model.widget_manager?.get_model(model.get("own_id"));
  try {
    await own?._handle_comm_msg({ content: { data: {} } }); // an empty message, which does nothing
  } catch {
    const plainModel = Object.getPrototypeOf(Object.getPrototypeOf(own));
    own.comm?.on_msg(plainModel._handle_comm_msg.bind(own));
    model.send({ missed: true });
  }
}
