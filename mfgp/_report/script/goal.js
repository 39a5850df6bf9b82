// The best setting among the grid's, for the goal, the limits and the conditions in the form.

const form = document.getElementById("goal");
const CAUTION = 0.5; // standard errors, as in mfgp best, so that a guess far from the runs does not win a near tie
const OTHER_CHANCES = [0.5, 0.8, 0.9, 0.99];

function readGoal() {
  const number = (name, otherwise) => (form.elements[name].value === "" ? otherwise : Number(form.elements[name].value));
  const [objective, sign] = form.elements.objective.value.split(" ").map(Number);
  const limits = outputs.map((output, place) => ({ output, low: number(`low${place}`, -Infinity), high: number(`high${place}`, Infinity) }));
  return {
    objective: outputs[objective],
    sign,
    limits: limits.filter(({ low, high }) => Number.isFinite(low) || Number.isFinite(high)),
    chance: Math.min(Math.max(number("chance", 90) / 100, 0), 1),
    roles: inputs.map((_, place) => form.elements[`role${place}`]?.value ?? "held"),
  };
}

// List every setting of the free inputs, with its cost and its chance of keeping the limits.
function candidatesFor({ objective, sign, limits, roles }) {
  const isAverage = roles.includes("averaged");
  const settings = inputs.reduce(
    (partial, input, place) => partial.flatMap((start) => (roles[place] === "free" ? input.stops : [state.setting[place]]).map((value) => [...start, value])),
    [[]],
  );
  return settings.map((setting) => {
    const stopsOf = (input, place) => (roles[place] === "averaged" ? input.weights.map((weight, stop) => [stop, weight]) : stopsAround(input, setting[place]));
    const blend = blendOf(inputs.map(stopsOf));
    const error = isAverage ? errorOf(objective, blend) : stored(objective, blend, COLUMN.sd);
    const within = ({ output, low, high }) => Math.max(chanceBelow(output, blend, high, isAverage) - chanceBelow(output, blend, low, isAverage), 0);
    const chance = limits.reduce((product, limit) => product * within(limit), 1);
    return { setting, blend, chance, cost: sign * stored(objective, blend, COLUMN.mean) + CAUTION * error };
  });
}

function bestOf(candidates, least) {
  return candidates.reduce((best, one) => (one.chance >= least && !(best?.cost <= one.cost) ? one : best), undefined);
}

function showBest() {
  const goal = readGoal();
  const candidates = candidatesFor(goal);
  const found = bestOf(candidates, goal.chance);
  const chosen = found ?? candidates.reduce((best, one) => (one.chance > best.chance ? one : best));
  const free = [...inputs.keys()].filter((place) => goal.roles[place] === "free");
  const isAtEnd = (place) => [inputs[place].stops[0], inputs[place].stops.at(-1)].includes(chosen.setting[place]);
  const atEdge = free.filter((place) => inputs[place].has_inside && isAtEnd(place)).map((place) => nameOf(controls[place]));
  const setting = free.map((place) => `${nameOf(controls[place])} = ${inWords(place, chosen.setting[place])}`).join(", ");
  document.getElementById("found").textContent = [
    found ? `The best setting is ${setting || "the one above"}.` : `No setting has that chance. The likeliest is ${setting || "the one above"}.`,
    goal.limits.length ? `Its chance of keeping the limits is ${percent(chosen.chance)}.` : "",
    atEdge.length ? `It is at the edge of the range of ${atEdge.join(" and ")}.` : "",
  ].join(" ").trim();
  document.getElementById("go").onclick = () => change({ setting: chosen.setting });

  const chances = goal.limits.length ? [...new Set([...OTHER_CHANCES, goal.chance])].sort((a, b) => a - b) : [0];
  const rows = chances.flatMap((least) => {
    const one = bestOf(candidates, least);
    if (!one) return [];
    const means = outputs.map((output) => shown(output, stored(output, one.blend, COLUMN.mean), one.blend));
    return [[least ? `${+(100 * least).toFixed(4)}%` : "-", ...free.map((place) => inWords(place, one.setting[place])), ...means]];
  });
  const header = ["Least chance", ...free.map((place) => nameOf(controls[place])), ...results.map(nameOf)];
  fillTable(document.getElementById("by-chance"), header, rows);
}

// Only an input that is held makes the answer depend on the controls.
let heldBefore;
section.addEventListener("setting", () => {
  const held = String(readGoal().roles.map((role, place) => (role === "held" ? state.setting[place] : "")));
  if (held !== heldBefore) showBest();
  heldBefore = held;
});
form.addEventListener("change", () => {
  heldBefore = undefined;
  change({ goal: Object.fromEntries(new FormData(form)) });
});
form.addEventListener("submit", (event) => event.preventDefault());
for (const [name, value] of Object.entries(state.goal ?? {})) form.elements[name].value = value;
change({});
