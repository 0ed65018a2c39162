// Numbers as far as a forecast can support them. Products store more digits, which say nothing about the weather.

export function roundedPercent(percent) {
  if (percent < 1) return "<1";
  return percent > 99 ? ">99" : percent.toFixed(0);
}

export function roundedMillimetres(amount) {
  if (amount === 0) return "0";
  if (amount < 0.1) return "<0.1";
  return amount.toFixed(amount < 9.95 ? 1 : 0);
}

export function roundedInches(amount) {
  if (amount === 0) return "0";
  if (amount < 0.01) return "<0.01";
  return amount.toFixed(amount < 0.995 ? 2 : 1);
}
