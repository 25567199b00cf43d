// Shows a chart's figures for the step under the pointer. The page is complete without it.
// data-readout holds `edges` (of the steps, as shares of the chart's width), `times`, and `rows` of [label, colour, values].
const box = document.getElementById("readout");
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

for (const plot of document.querySelectorAll("[data-readout]")) {
  const cursor = plot.appendChild(make("div", { className: "cursor", hidden: true }));
  const hide = () => (box.hidden = cursor.hidden = true);
  let data;
  plot.addEventListener("pointerleave", hide);
  plot.addEventListener("pointermove", (event) => {
    data ??= JSON.parse(plot.dataset.readout);
    const frame = plot.getBoundingClientRect();
    const step = data.edges.findIndex((edge) => edge > (event.clientX - frame.left) / frame.width) - 1;
    if (step < 0) return hide();

    box.replaceChildren(make("b", { textContent: data.times[step] }));
    for (const [label, colour, values] of data.rows) {
      if (values[step] === null) continue;
      const figure = values[step].toLocaleString("en", { maximumFractionDigits: 4 });
      const row = box.appendChild(make("div"));
      row.append(make("i", { className: "area", style: `color: ${colour}` }), label, make("b", { textContent: figure }));
    }
    box.hidden = cursor.hidden = false;
    cursor.style.left = `${100 * data.edges[step]}%`;
    cursor.style.width = `${100 * (data.edges[step + 1] - data.edges[step])}%`;
    const fitsRight = event.clientX + box.offsetWidth + 32 < innerWidth;
    box.style.left = `${fitsRight ? event.clientX + 16 : Math.max(0, event.clientX - box.offsetWidth - 16)}px`;
    box.style.top = `${Math.max(0, Math.min(event.clientY + 16, innerHeight - box.offsetHeight - 8))}px`;
  });
}
