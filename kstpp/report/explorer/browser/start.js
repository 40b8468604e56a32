for (const figure of document.querySelectorAll(".explorer")) {
  const stage = figure.querySelector(".stage");
  const show = (data) => {
    const toolbar = make("div", { className: "bar" }),
      holder = make("div", { className: "map", role: "application", ariaLabel: "Map" });
    const panel = make("aside", { tabIndex: -1 });
    const reset = button("Reset everything", () => {
      figure.map.remove();
      show(data).focus({ preventScroll: true });
    });
    stage.replaceChildren(toolbar, make("div", { className: "beside" }, holder, panel));
    figure.map = new { record: RecordMap, forecast: ForecastMap }[figure.id](
      { toolbar, holder, panel, stage },
      data,
    ).map;
    return toolbar.appendChild(Object.assign(reset, { className: "reset" }));
  };
  const fail = (error) => {
    stage.replaceChildren(
      make("p", { className: "remark" }, `This browser could not show the map (${error.message}). Try a newer one.`),
    );
    throw error;
  };
  unpack(figure.dataset.packed).then(show).catch(fail);
}
