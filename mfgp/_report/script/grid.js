// The model's predictions on a grid of settings, and the numbers that follow from them. grid.py writes the data.
// A "blend" is a list of [point of the grid, weight]. It stands for one setting, or for an average of several.

const section = document.getElementById("what-if");
const { inputs, outputs, scores, interpolates } = JSON.parse(section.dataset.grid);
const COLUMN = { mean: 0, sd: 1, quantiles: 2, run: 2 + scores.length, count: 4 + scores.length };
const SCORE_OF_95 = 1.959964;

function bytesOf(base64) {
  return new DataView(Uint8Array.from(atob(base64), (sign) => sign.charCodeAt(0)).buffer);
}

for (const output of outputs) {
  output.values = bytesOf(output.values);
  output.roots = bytesOf(output.roots);
}

// Abramowitz and Stegun's formula 26.2.17, which is good to 1e-7.
function normalCdf(score) {
  const t = 1 / (1 + 0.2316419 * Math.abs(score));
  const series = [1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153].reduce((sum, c) => (sum + c) * t, 0);
  const tail = (series * Math.exp(-(score * score) / 2)) / Math.sqrt(2 * Math.PI);
  return score < 0 ? tail : 1 - tail;
}

function nearestStop(input, value) {
  const gaps = input.stops.map((stop) => Math.abs(stop - value));
  return gaps.indexOf(Math.min(...gaps));
}

// The one or two stops of an input that make up a value, as [stop, weight].
function stopsAround(input, value) {
  const above = input.stops.findIndex((stop) => stop >= value);
  if (input.stops[above] === value) return [[above, 1]];
  const share = (value - input.stops[above - 1]) / (input.stops[above] - input.stops[above - 1]);
  return [[above - 1, 1 - share], [above, share]];
}

function blendOf(stopsOfEach) {
  return stopsOfEach.reduce(
    (blend, stops, place) =>
      blend.flatMap(([point, weight]) => stops.map(([stop, share]) => [point * inputs[place].stops.length + stop, weight * share])),
    [[0, 1]],
  );
}

function blendAt(setting) {
  return blendOf(setting.map((value, place) => stopsAround(inputs[place], value)));
}

function stored(output, blend, column) {
  const share = blend.reduce((sum, [point, weight]) => sum + weight * output.values.getFloat32(4 * (COLUMN.count * point + column), true), 0);
  return output.span * share + (column === COLUMN.sd ? 0 : output.low);
}

function rangeOfAverage(output, blend) {
  return [1, scores.length - 2].map((place) => stored(output, blend, COLUMN.quantiles + place));
}

// The standard error of a weighted sum of points, whose weights may be negative.
function errorOf(output, blend) {
  if (!output.rank) return stored(output, blend.map(([point, weight]) => [point, Math.abs(weight)]), COLUMN.sd);
  const sums = new Float64Array(output.rank);
  for (const [point, weight] of blend) {
    const load = (weight * stored(output, [[point, 1]], COLUMN.sd)) / 32767;
    sums.forEach((_, part) => (sums[part] += load * output.roots.getInt16(2 * (output.rank * point + part), true)));
  }
  return Math.hypot(...sums);
}

// The chance that the mean response is at most a value. An average over conditions is taken as normal.
function chanceBelow(output, blend, value, isAverage) {
  if (!Number.isFinite(value)) return Number(value > 0);
  if (isAverage) return normalCdf((value - stored(output, blend, COLUMN.mean)) / (errorOf(output, blend) || 1e-300));
  const quantiles = scores.map((_, place) => stored(output, blend, COLUMN.quantiles + place));
  const left = Math.min(Math.max(quantiles.findLastIndex((one) => one <= value), 0), scores.length - 2);
  const share = (value - quantiles[left]) / (quantiles[left + 1] - quantiles[left]);
  if (!Number.isFinite(share)) return Number(value >= quantiles[left]);
  return normalCdf(scores[left] + share * (scores[left + 1] - scores[left]));
}

function toDecimals(value, decimals) {
  if (decimals > 12) return value.toPrecision(4);
  const rounded = Math.round(value * 10 ** decimals) / 10 ** decimals;
  return (rounded + 0).toFixed(Math.max(decimals, 0));
}

// Show no more digits than the grid supports. This is `decimals_of` in grid.py.
function shown(output, value, blend) {
  const significant = 2 - Math.floor(Math.log10(Math.abs(value) || 1));
  const decimals = Math.min(Math.max(output.decimals, significant), output.decimals + 2);
  return toDecimals(value, decimals - (blend.length > 1 ? output.coarser : 0));
}

function percent(chance, step = 1) {
  const rounded = step * Math.round((100 * chance) / step);
  return rounded >= 100 ? `over ${100 - step}%` : rounded <= 0 ? `under ${step}%` : `${step > 1 ? "about " : ""}${rounded}%`;
}

// One setting less another, in words. Its range is rounded to the share `slack` of its width, which it is good to.
function difference(output, first, second) {
  const blend = [...first, ...second.map(([point, weight]) => [point, -weight])];
  const gap = stored(output, first, COLUMN.mean) - stored(output, second, COLUMN.mean);
  const error = errorOf(output, blend) || 1e-300;
  const decimals = output.decimals - (blend.length > 2 ? output.coarser : 0);
  const ofRange = Math.min(decimals, -Math.ceil(Math.log10(2 * output.slack * SCORE_OF_95 * error)));
  const [low, high] = [-1, 1].map((side) => toDecimals(gap + side * SCORE_OF_95 * error, ofRange));
  const lower = percent(normalCdf(-gap / error), output.slack < 0.02 ? 1 : output.slack < 0.1 ? 5 : 10);
  return { gap: toDecimals(gap, decimals), range: `${low} to ${high}`, lower };
}
