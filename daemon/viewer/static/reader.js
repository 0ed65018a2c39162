// The reader's units and time zone: the browser's, unless they have chosen others. A link can ask for others too.

const browser = new Intl.DateTimeFormat(navigator.language, { hour: "numeric" }).resolvedOptions();

// Browsers all over the world are set to American English, so the language alone does not mean inches.
const isAmerican = navigator.language === "en-US" && /^(America\/|US\/|Pacific\/Honolulu)/.test(browser.timeZone);

export const reader = { units: "mm", zone: "UTC", browserZone: browser.timeZone, hasTwelveHours: browser.hour12 };

function isZone(timeZone) {
  try {
    return Boolean(timeZone && new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

// A browser may forbid storage, and the choice then lasts only as long as the page.
function saved(name) {
  try {
    return localStorage.getItem(name);
  } catch {
    return null;
  }
}

export function savePreference(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch {}
}

export function adoptPreferences({ units, zone }) {
  reader.units = [units, saved("units")].find((each) => each === "mm" || each === "in") ?? (isAmerican ? "in" : "mm");
  reader.zone = [zone, saved("zone"), browser.timeZone].find(isZone) ?? "UTC";
}
