// What a product can show: the chance of a threshold, a percentile or the mean. Each knows its words and its numbers.

import { reader } from "./reader.js";
import { roundedPercent } from "./rounding.js";
import { levelText, roundedAmount } from "./units.js";

const signed = (difference, size) => (/^(0|<.*)$/.test(size) ? "0" : `${difference > 0 ? "+" : "−"}${size}`);

// `name` is the layer's in the address, `column` in the API's answer, and `query` asks for its map.
function chance(threshold) {
  return {
    name: "chance",
    label: "Chance",
    title: `Chance of ${levelText(threshold)} or more`,
    column: `percent_${threshold}mm`,
    query: { threshold },
    isChance: true,
    threshold,
    number: roundedPercent,
    text: (percent) => `${roundedPercent(percent)}%`,
    changeText: (points) => signed(points, Math.abs(points).toFixed(0)),
  };
}

function amount(names) {
  return {
    ...names,
    isChance: false,
    number: roundedAmount,
    text: (mm) => `${roundedAmount(mm)} ${reader.units}`,
    changeText: (mm) => signed(mm, roundedAmount(Math.abs(mm))),
  };
}

const mean = () => amount({ name: "mean", label: "Mean", title: "Mean amount", column: "mean_mm", query: { mean: 1 } });

function percentile(level) {
  const words = { label: `Percentile ${level}`, title: `Amount at percentile ${level}` };
  return amount({ name: `p${level}`, ...words, column: `p${level}_mm`, query: { percentile: level } });
}

// The chance comes first, at the product's threshold that is nearest to the wanted one.
export function layersOfProduct(product, wantedThreshold = 0) {
  const [threshold] = [...product.thresholds].sort((a, b) => Math.abs(a - wantedThreshold) - Math.abs(b - wantedThreshold));
  return [chance(threshold), ...(product.mean ? [mean()] : []), ...product.percentiles.map(percentile)];
}

export function layersOfHour(hour) {
  return Object.keys(hour).flatMap((column) => {
    const [, kind, level] = column.match(/^(percent_|p)([\d.]+)_?mm$/) ?? [];
    if (kind) return kind === "p" ? percentile(Number(level)) : chance(Number(level));
    return column === "mean_mm" ? mean() : [];
  });
}
