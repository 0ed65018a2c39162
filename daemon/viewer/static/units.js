// Amounts and distances in the reader's units. The server gives mm and km.

import { reader } from "./reader.js";
import { roundedInches, roundedMillimetres } from "./rounding.js";

const MM_PER_INCH = 25.4, KM_PER_MILE = 1.609344;

const usesInches = () => reader.units === "in";

export const inReadersUnits = (mm) => (usesInches() ? mm / MM_PER_INCH : mm);
export const roundedAmount = (mm) => (usesInches() ? roundedInches(mm / MM_PER_INCH) : roundedMillimetres(mm));
export const distanceUnit = () => (usesInches() ? { name: "mi", km: KM_PER_MILE } : { name: "km", km: 1 });

// Of a threshold or of a legend's class. 25 mm is 0.98 in, and is not passed off as an inch.
export function levelNumber(mm) {
  if (!usesInches()) return String(mm);
  const inches = mm / MM_PER_INCH;
  return String(Number(inches < 0.01 ? inches.toPrecision(1) : inches.toFixed(2)));
}

export const levelText = (mm) => `${levelNumber(mm)} ${reader.units}`;
