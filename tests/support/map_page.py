"""The viewer's map as a reader uses it, in a browser whose long timers wait for the test."""

import io

import numpy as np
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.support import eventually
from tests.support.browser import settle

PHONE = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}

_HELD_TIMERS = """
const held = new Map(), [set, clear] = [setTimeout, clearTimeout];
let lastId = 0;
window.setTimeout = (action, ms) => (ms >= 5000 ? (held.set(--lastId, { action, ms }), lastId) : set(action, ms));
window.clearTimeout = (id) => held.delete(id) || clear(id);
window.hasTimer = (ms) => [...held.values()].some((timer) => timer.ms === ms);
window.fireTimers = (ms) => [...held].forEach(([id, timer]) => timer.ms === ms && held.delete(id) && timer.action());
"""
_REFRESH_MS, _PATIENCE_MS = 30_000, 20_000


class MapPage:
    def __init__(self, browser):
        self.browser = browser
        self._command("Page.addScriptToEvaluateOnNewDocument", source=_HELD_TIMERS)
        self._command("Network.enable")

    def reset(self):
        self.browser.execute_script("try { localStorage.clear() } catch {}")
        self.browser.get("about:blank")
        self._command("Emulation.clearDeviceMetricsOverride")
        self._command("Emulation.setTouchEmulationEnabled", enabled=False)
        self.block()
        self.live_in("UTC", "en-GB")
        self.browser.get_log("browser")

    def live_in(self, zone, language):
        self._command("Emulation.setTimezoneOverride", timezoneId=zone)
        self._command("Emulation.setUserAgentOverride", userAgent="test", acceptLanguage=language)

    def use_a_phone(self):
        self._command("Emulation.setDeviceMetricsOverride", **PHONE)
        self._command("Emulation.setTouchEmulationEnabled", enabled=True)

    def block(self, *patterns):
        self._command("Network.setBlockedURLs", urls=list(patterns))

    def open(self, url):
        """As in a new tab."""
        self.browser.get("about:blank")
        self.browser.get(url)
        settle(self.browser)

    def wait_for_the_next_refresh(self):
        self._fire(_REFRESH_MS)

    def wait_until_requests_time_out(self):
        self._fire(_PATIENCE_MS)

    def refresh_until(self, condition):
        """The server remembers some answers for a few seconds."""

        def refreshed():
            if not (result := condition()):
                self.wait_for_the_next_refresh()
            return result

        eventually(refreshed)

    def part(self, name):
        return self.browser.find_element("id", name)

    def text(self, name):
        return self.part(name).text

    def each(self, selector, expression="each.textContent"):
        """In one call, since the page may replace the elements between two."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(each => {expression})"
        return self.browser.execute_script(script, selector)

    def boxes(self, selector):
        return self.each(selector, "each.getBoundingClientRect().toJSON()")

    def selected(self, name):
        return self.each(f"#{name} :checked")[0]

    def select(self, name, text):
        Select(self.part(name)).select_by_visible_text(text)
        settle(self.browser)

    def click(self, name):
        self.part(name).click()
        settle(self.browser)

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()
        settle(self.browser)

    def find(self, text):
        self.part("position").clear()
        self.part("position").send_keys(text, Keys.ENTER)

    def source(self):
        """The run and lead of the map, as its own address has them."""
        return self.each("#map", "['run', 'lead'].map(name => new URL(each.src).searchParams.get(name)).join(' +')")[0]

    def screen(self, name):
        """The pixels of a part, as they are on the screen."""
        return np.array(Image.open(io.BytesIO(self.part(name).screenshot_as_png)).convert("RGB")).astype(int)

    def _fire(self, ms):
        eventually(lambda: self.browser.execute_script("return hasTimer(arguments[0])", ms))
        self.browser.execute_script("fireTimers(arguments[0])", ms)

    def _command(self, name, **parameters):
        self.browser.execute_cdp_cmd(name, parameters)
