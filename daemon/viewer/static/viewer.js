// The map's page. The reader's choice is loaded into a scene, and all that is on show is drawn from that one scene.

import { readChoice, writeAddress } from "./address.js";
import { AreaPanel } from "./areas.js";
import { listenToControls, showControls, showPreferences } from "./controls.js";
import { listenToKeys } from "./keyboard.js";
import { Landmarks } from "./landmarks.js";
import { MapView } from "./map.js";
import { $, say } from "./page.js";
import { showPicture } from "./picture.js";
import { PlacePanel, locate } from "./place.js";
import { positionText } from "./position.js";
import { adoptPreferences, reader } from "./reader.js";
import { RunsTable } from "./runs.js";
import { NoProducts, UnreadableProduct, loadScene, productName } from "./scene.js";
import { Search } from "./search.js";
import { Failure, fetchJson, forgetAnswers, now, setClock } from "./server.js";
import { slotAt, slotBeside } from "./slots.js";
import { TimeBar } from "./time-bar.js";
import { runText, windowText } from "./times.js";
import { levelText } from "./units.js";
import { showProblems, showWarnings } from "./warnings.js";

const REFRESH_MS = 30_000, SETTLE_MS = 80, PLAYING_PAUSE_MS = 500, ADDRESS_PAUSE_MS = 150;

let choice = readChoice();
let overview, scene;
// When a refresh last reached the map, whether one is on its way there, and whether one has failed since.
let updatedAt, isRefreshed = false, isLost = false;
// The reader's change that is not yet on show, and what the last one was of.
let pending, lastChanged;
let loads = 0, isPlaying = false, loadTimer, refreshTimer, addressTimer;
const unreadable = new Set();

const chooseTime = (time) => choose({ time });
const landmarks = new Landmarks();
const map = new MapView({ onPick: pick, onMove: rememberView, onLayOut: (sight) => landmarks.follow(sight) });
const timeBar = new TimeBar(chooseTime);
const runsTable = new RunsTable(choose);
const placePanel = new PlacePanel({ onLocate: (point) => map.mark(point), onChoose: chooseTime });
const areaPanel = new AreaPanel({ onFind: (box) => choose({ view: map.viewOf(box) }) });

// Steps in time that follow each other share one entry of the history, or Back would replay them all.
function choose(changes) {
  const changed = Object.keys(changes).join();
  const isAnotherStep = changed === "time" && lastChanged === "time";
  lastChanged = changed;
  want({ ...choice, ...changes }, { isNewEntry: pending?.isNewEntry || !isAnotherStep });
  if (changes.time && scene) timeBar.pointAt(slotAt(scene.slots, changes.time));
}

function want(wanted, change) {
  choice = wanted;
  pending = change;
  loads++;
  document.body.ariaBusy = "true";
  $("frame").classList.add("loading");
  clearTimeout(loadTimer);
  loadTimer = setTimeout(overview ? load : refresh, SETTLE_MS);
}

async function load() {
  const mine = ++loads;
  clearTimeout(loadTimer);
  adoptPreferences(choice);
  try {
    const loaded = await withAPosition(await loadScene(choice, overview, { before: scene, unreadable }));
    if (mine !== loads) return;
    if (pending || !scene) say(pending?.notice ?? substitution(loaded));
    scene = loaded;
    if (isRefreshed) updatedAt = now();
    isLost &&= !isRefreshed;
    isRefreshed = false;
    // The reader may have moved the map meanwhile.
    choice = { ...scene.choice, view: choice.view };
  } catch (error) {
    if (mine !== loads) return;
    if (recover(error)) return load();
  }
  const isNewEntry = pending?.isNewEntry;
  pending = undefined;
  show();
  if (scene) writeAddress(choice, scene, { isNewEntry });
  // Only once a map is shown, so that playing never runs ahead of a slow server.
  if (isPlaying) loadTimer = setTimeout(() => isPlaying && stepTime(1), PLAYING_PAUSE_MS);
  if (scene) await Promise.all([placePanel.show(scene, choice.at), areaPanel.show(scene, overview)]);
  if (mine === loads) document.body.ariaBusy = "false";
}

// A grid point, from a click or an older link, becomes a position, which means the same on any grid.
async function withAPosition(loaded) {
  const { point, ...rest } = loaded.choice;
  if (!point) return loaded;
  const place = await fetchJson("place", { ...loaded.key, ...point }).catch((failure) => {
    if (failure.status !== 400) throw failure;
  });
  return { ...loaded, choice: { ...rest, at: place && [place.latitude, place.longitude] } };
}

function substitution({ choice: { layer: name = "chance", hours: wantedHours, time, threshold, zone }, layer, hours, slots }) {
  if (zone && zone !== reader.zone) return `The time zone ${zone} is not known, so times are in ${reader.zone}.`;
  if (threshold && layer.isChance && threshold !== layer.threshold) {
    return `This product has no threshold of ${levelText(threshold)}, so its nearest is shown.`;
  }
  if (hours !== wantedHours) return `This forecast has no ${wantedHours} h totals, so its hours are shown.`;
  if (time <= slots[0].start || time > slots.at(-1).end) return "This forecast does not cover that time, so its nearest is shown.";
  return layer.name === name ? "" : "This product does not have that amount, so its chance is shown.";
}

// Says what went wrong, and whether there is something else to try. If not, the choice goes back to what is on show.
function recover(error) {
  if (error instanceof UnreadableProduct) {
    unreadable.add(productName(error.slot.key, error.slot.key.hours));
    const notice = `Could not load ${windowText(error.slot)}: ${error.message}.`;
    // With the reader's map kept, loading once more only marks the gap.
    if (pending && scene) choice = { ...scene.choice, view: choice.view };
    if (pending || !scene) pending = { notice };
    return true;
  }
  if (!(error instanceof Failure || error instanceof NoProducts)) throw error;
  const isGone = error instanceof NoProducts || error.status === 404;
  if (isGone && choice.run && choice.run !== "current") {
    pending = { notice: `There are no products of the run of ${runText(choice.run)}, so the newest forecast is shown.` };
    choice = { ...choice, run: undefined, time: undefined, lead: undefined };
    return true;
  }
  if (!scene) say(isGone ? "There are no products yet." : `Could not load the forecast: ${error.message}.`);
  else if (pending) say(`Could not load that: ${error.message || "there are no products"}. The map is still the one before.`);
  else isLost = true;
  if (scene) choice = { ...scene.choice, view: choice.view };
  pending = undefined;
  setPlaying(false);
  return false;
}

function show() {
  adoptPreferences(choice);
  document.body.classList.toggle("wall", Boolean(choice.wall));
  $("frame").classList.toggle("loading", Boolean(pending));
  showWarnings({ overview, timeline: scene?.timeline, lostSince: isLost && updatedAt });
  showPreferences(choice);
  if (!scene || pending) return;
  $("forecast").hidden = false;
  showPicture(scene, overview);
  showControls(scene, overview);
  timeBar.show(scene);
  runsTable.mark(scene.hours === 1 ? scene.slot.product : undefined);
  landmarks.useGridOf(scene);
  map.show(scene.product, choice.view);
}

async function refresh() {
  clearTimeout(refreshTimer);
  try {
    overview = await fetchJson("runs");
    setClock(overview.now);
    isRefreshed = true;
    forgetAnswers();
    unreadable.clear();
    $("report").hidden = !overview.report;
    $("scores").hidden = !overview.scores;
    showProblems(overview);
    runsTable.show(overview);
    load();
  } catch (failure) {
    isLost = true;
    show();
    if (!scene) say(`Could not load the forecast: ${failure.message}. This page keeps trying.`);
  }
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, REFRESH_MS);
}

function pick(point) {
  choose({ point });
}

async function goTo(at) {
  try {
    const view = map.viewAround(await locate(scene.key, at));
    $("frame").focus({ preventScroll: true });
    choose({ at, view });
  } catch (failure) {
    const position = positionText({ latitude: at[0], longitude: at[1] });
    if (failure.status === 400) say(`${position} lies outside the grid of this forecast. West and south are negative.`);
    else say(`Could not find ${position}: ${failure.message}.`);
  }
}

// A browser limits how often the address may change, and a drag would pass that.
function rememberView(view) {
  choice = { ...choice, view };
  showPreferences(choice);
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => !pending && writeAddress(choice, scene, { isNewEntry: false }), ADDRESS_PAUSE_MS);
}

function stepTime(direction) {
  if (scene) chooseTime(slotBeside(scene.slots, (pending && choice.time) || scene.slot.end, direction).end);
}

function stepThreshold(direction) {
  const { options, selectedIndex } = $("threshold");
  if (!options.length) return;
  $("threshold").selectedIndex = (selectedIndex + direction + options.length) % options.length;
  choose({ layer: "chance", threshold: Number($("threshold").value) });
}

function setPlaying(shouldPlay) {
  isPlaying = shouldPlay;
  $("play").textContent = isPlaying ? "Pause" : "Play";
  if (isPlaying) stepTime(1);
}

function goToNow() {
  setPlaying(false);
  choose({ run: choice.run === "current" ? "current" : undefined, time: undefined });
}

const togglePlaying = () => setPlaying(!isPlaying);
const buttons = {
  play: togglePlaying,
  earlier: () => stepTime(-1),
  later: () => stepTime(1),
  "to-now": goToNow,
  "zoom-in": () => map.zoomBy(2),
  "zoom-out": () => map.zoomBy(1 / 2),
  "close-place": () => choose({ at: undefined }),
  message: () => say(""),
};
for (const [id, action] of Object.entries(buttons)) $(id).addEventListener("click", action);
listenToControls(choose);
listenToKeys({ map, stepTime, stepThreshold, togglePlaying, goToNow, toggleWall: () => choose({ wall: !choice.wall }) });
new Search({ productKey: () => scene?.key, onFind: goTo });

// Back, Forward, and a link opened in this tab.
addEventListener("popstate", () => {
  setPlaying(false);
  lastChanged = undefined;
  want(readChoice(), { isNewEntry: false });
});
// A phone that wakes up should not show its last map for another half minute.
addEventListener("online", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
adoptPreferences(choice);
refresh();
