// The controls, the prediction at their setting, and the pinned settings. Users' text is only ever read from the markup.

const controls = inputs.map((_, place) => section.querySelector(`[data-input="${place}"]`));
const results = [...section.querySelectorAll(".result")];
const nameOf = (element) => element.querySelector(".name").textContent;
// The state is kept in the browser's history, so that Back restores all of it and not just the controls.
const state = history.state?.page === section.dataset.page ? history.state : {
  page: section.dataset.page,
  setting: inputs.map((input) => input.start),
  pins: [],
};

function inWords(place, value) {
  return controls[place].querySelector(`select option[value="${value}"]`)?.textContent ?? String(value);
}

function showControls() {
  controls.forEach((control, place) => {
    if (!control) return;
    const value = state.setting[place];
    control.querySelector(".value").value = value;
    const slider = control.querySelector("[type=range]");
    if (slider) {
      slider.value = nearestStop(inputs[place], value);
      slider.setAttribute("aria-valuetext", value);
    }
  });
}

function showResults() {
  const blend = blendAt(state.setting);
  outputs.forEach((output, place) => {
    const [lower, upper] = rangeOfAverage(output, blend);
    const mean = stored(output, blend, COLUMN.mean);
    const [least, most] = [0, 1].map((side) => stored(output, blend, COLUMN.run + side));
    results[place].querySelectorAll("output").forEach((element, part) => {
      element.textContent = shown(output, [mean, lower, upper, least, most][part], blend);
    });
    const along = (value) => 100 * Math.min(Math.max((value - output.low) / output.span, 0), 1);
    results[place].querySelector(".range").style.cssText = `left: ${along(lower)}%; right: ${100 - along(upper)}%`;
    results[place].querySelector(".mark").style.left = `${along(mean)}%`;
  });
}

function fillTable(table, header, rows) {
  const line = (cells, isHeader) => {
    const row = document.createElement("tr");
    cells.forEach((content, place) => {
      row.appendChild(document.createElement(isHeader || !place ? "th" : "td")).append(content);
    });
    return row;
  };
  table.replaceChildren(...(rows.length ? [line(header, true), ...rows.map((cells) => line(cells, false))] : []));
}

function button(text, action) {
  return Object.assign(document.createElement("button"), { type: "button", textContent: text, onclick: action });
}

function showPins() {
  const blends = state.pins.map(blendAt);
  const letter = (place) => String.fromCharCode(65 + place);
  const rows = controls.flatMap((control, place) =>
    control ? [[nameOf(control), ...state.pins.map((pin) => inWords(place, pin[place]))]] : [],
  );
  outputs.forEach((output, place) => {
    const name = nameOf(results[place]);
    rows.push([`${name}, on average`, ...blends.map((blend) => shown(output, stored(output, blend, COLUMN.mean), blend))]);
    if (blends.length < 2) return;
    const gaps = blends.slice(1).map((blend) => difference(output, blend, blends[0]));
    rows.push([`${name}, less that of A`, "", ...gaps.map(({ gap }) => gap)]);
    rows.push(["95% range of that difference", "", ...gaps.map(({ range }) => range)]);
    rows.push([`Chance that ${name} is lower than at A`, "", ...gaps.map(({ lower }) => lower)]);
  });
  const remove = (place) => () => {
    change({ pins: state.pins.filter((_, other) => other !== place) });
    document.getElementById("pin").focus();
  };
  rows.push(["", ...state.pins.map((_, place) => button(`Remove ${letter(place)}`, remove(place)))]);
  fillTable(document.getElementById("pins"), ["Setting", ...state.pins.map((_, place) => letter(place))], blends.length ? rows : []);
}

function change(changes, notice = "") {
  Object.assign(state, changes);
  history.replaceState(state, "");
  document.getElementById("notice").textContent = notice;
  showControls();
  showResults();
  showPins();
  section.dispatchEvent(new Event("setting"));
}

// Take a value, or the nearest one at which the page knows the prediction.
function setInput(place, wanted) {
  const input = inputs[place];
  let value = Math.min(Math.max(input.whole ? Math.round(wanted) : wanted, input.stops[0]), input.stops.at(-1));
  if (Number.isNaN(value)) value = state.setting[place];
  else if (!interpolates) value = input.stops[nearestStop(input, value)];
  const notice = `This page has no prediction there, so ${nameOf(controls[place])} is ${value}. mfgp predict takes any value.`;
  change({ setting: state.setting.with(place, value) }, value === wanted ? "" : notice);
}

controls.forEach((control, place) => {
  control?.querySelector(".value").addEventListener("change", ({ target }) => setInput(place, parseFloat(target.value)));
  control?.querySelector("[type=range]")?.addEventListener("input", ({ target }) => setInput(place, inputs[place].stops[target.value]));
});
document.getElementById("pin").addEventListener("click", () => {
  if (state.pins.some((pin) => String(pin) === String(state.setting))) change({}, "That setting is pinned already.");
  else change({ pins: [...state.pins, state.setting].slice(0, 26) });
});
for (const element of section.querySelectorAll("[disabled]")) element.disabled = false;
addEventListener("pageshow", () => change({}));
change({});
