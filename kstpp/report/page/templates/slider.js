for (const figure of document.querySelectorAll(".slider")) {
  const input = figure.querySelector("input");
  const frames = figure.querySelectorAll(".frame");
  const show = () => {
    const chosen = frames[input.valueAsNumber];
    for (const frame of frames) frame.setAttribute("visibility", frame === chosen ? "visible" : "hidden");
    figure.querySelector("output").textContent = chosen.dataset.label;
    input.setAttribute("aria-valuetext", chosen.dataset.label);
  };
  input.addEventListener("input", show);
  show();
}
