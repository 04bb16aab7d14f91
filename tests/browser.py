"""A real browser for tests: the system's Chromium and its driver. Nothing is downloaded."""

import json
import shutil
from contextlib import contextmanager

import pytest

DESKTOP = (1280, 800)
PHONE = (375, 667)


class Browser:
    """One tab. `driver` is Selenium's, for whatever is not here."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, url, size=DESKTOP):
        """Show a URL or a file, and forget what earlier pages asked for and complained of."""
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1}
        self.driver.get("about:blank")
        self.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", metrics | {"mobile": size == PHONE}
        )
        self.errors(), self.requests()
        self.driver.get(url if isinstance(url, str) else url.as_uri())

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def until(self, expression, seconds=30, every_s=0.02):
        """The value of a JavaScript expression, once it is true."""
        from selenium.webdriver.support.wait import WebDriverWait

        wait = WebDriverWait(self.driver, seconds, poll_frequency=every_s)
        return wait.until(lambda _: self.run(f"return {expression}"), f"never true: {expression}")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.run(script, selector)

    def click(self, words, seconds=30):
        """The last button or link that begins with some words, once it can be clicked."""
        from selenium.common import exceptions
        from selenium.webdriver.support.wait import WebDriverWait

        script = """return [...document.querySelectorAll("a, button")].findLast(
            e => e.textContent.trim().startsWith(arguments[0]) && !e.disabled)"""
        moving = (
            exceptions.ElementClickInterceptedException,
            exceptions.ElementNotInteractableException,
            exceptions.StaleElementReferenceException,
        )
        WebDriverWait(self.driver, seconds, 0.5, moving).until(
            lambda _: (found := self.run(script, words)) and not found.click(), f"no {words!r}"
        )

    def click_at(self, x, y):
        """With the mouse, at a pixel of the window."""
        for kind in ("mousePressed", "mouseReleased"):
            event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
            self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def errors(self):
        """The console's errors and warnings since the last call."""
        entries = self.driver.get_log("browser")
        return [entry["message"] for entry in entries if entry["level"] in ("SEVERE", "WARNING")]

    def requests(self):
        """The URLs asked for since the last call."""
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        sent = (event for event in events if event["method"] == "Network.requestWillBeSent")
        urls = (event["params"]["request"]["url"] for event in sent)
        return [url for url in urls if not url.startswith(("data:", "about:", "chrome"))]


@contextmanager
def chromium():
    """A headless browser that can reach this machine alone. Skips the test where there is none."""
    webdriver = pytest.importorskip("selenium.webdriver", reason="no browser: install selenium")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_program = shutil.which("chromedriver")
    if not (program and driver_program):
        pytest.skip("no browser: install the packages chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless=new",
        "--no-sandbox",  # Containers seldom allow the sandbox.
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, Selenium does not start the manager that downloads one.
    driver = webdriver.Chrome(options, webdriver.ChromeService(driver_program))
    try:
        # A heavy page on a busy machine may keep a script waiting.
        driver.set_script_timeout(120)
        yield Browser(driver)
    finally:
        driver.quit()
