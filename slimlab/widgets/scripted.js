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

// 2.5e-7 as 2.5·10⁻⁷, like numbers_in of markup.py.
function raised(number) {
  const [, sign, mantissa, exponent] = number.match(/^([-−]?)(\d(?:\.\d+)?)e([+-]?\d+)$/) ?? [];
  if (!exponent) return number;
  const power = `${+exponent}`.replace(/./g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻");
  return `${sign}${mantissa === "1" ? "" : `${mantissa}·`}10${power}`;
}
