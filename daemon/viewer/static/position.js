// A latitude and a longitude as people write them: "35.96N 83.92W", "N35.96 W83.92" or "35.96, -83.92".

const NUMBER = String.raw`([-+]?\d+(?:\.\d*)?)\s*°?`;
const LETTER_AFTER = new RegExp(String.raw`^${NUMBER}\s*([NSEW])?(?:[\s,;]+|(?<=[NSEW]))${NUMBER}\s*([NSEW])?$`);
const LETTER_BEFORE = new RegExp(String.raw`^([NSEW])\s*${NUMBER}[\s,;]*([NSEW])\s*${NUMBER}$`);

function partsOf(text) {
  const after = text.match(LETTER_AFTER), before = text.match(LETTER_BEFORE);
  if (after) return [{ number: after[1], letter: after[2] }, { number: after[3], letter: after[4] }];
  return before && [{ number: before[2], letter: before[1] }, { number: before[4], letter: before[3] }];
}

// [latitude, longitude], or null for anything else. A sign beside a letter could mean either hemisphere.
export function parsePosition(text) {
  const parts = partsOf(text.replaceAll("\u2212", "-").trim().toUpperCase());
  if (!parts || parts.some(({ number, letter }) => letter && /^[-+]/.test(number))) return null;
  const isLongitude = ({ letter }) => letter === "E" || letter === "W";
  const isLatitude = ({ letter }) => letter === "N" || letter === "S";
  if (parts.every(isLongitude) || parts.every(isLatitude)) return null;
  if (isLongitude(parts[0]) || isLatitude(parts[1])) parts.reverse();
  const [latitude, longitude] = parts.map(({ number, letter }) => (letter === "S" || letter === "W" ? -number : Number(number)));
  return Math.abs(latitude) <= 90 && longitude >= -180 && longitude <= 360 ? [latitude, longitude] : null;
}

export function positionText({ latitude, longitude }) {
  const part = (degrees, letters) => `${Math.abs(degrees).toFixed(2)}${letters[Number(degrees < 0)]}`;
  return `${part(latitude, "NS")} ${part(longitude, "EW")}`;
}
