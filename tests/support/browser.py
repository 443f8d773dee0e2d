"""Drives headless Chromium over its debugging pipe, so that tests need no driver and no socket."""

import base64
import itertools
import json
import subprocess
from contextlib import contextmanager

from tests.support import tools
from tests.support.harness import REPOSITORY, TIMEOUT_SECONDS, wait_until

PAGE = REPOSITORY / "clients/web/check.html"

_FLAGS = [
    "--headless",
    "--no-sandbox",  # It will not start as root otherwise. It opens only this project's page.
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]


@contextmanager
def checking_page(profile, page=PAGE):
    # Chromium reads commands from descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    command = [*shell, tools.require("chromium"), *_FLAGS, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield CheckingPage(process, page)
        finally:
            process.terminate()
            process.wait(TIMEOUT_SECONDS)


class CheckingPage:
    def __init__(self, process, page):
        self.events = []
        self._process, self._unread, self._ids, self._session = process, b"", itertools.count(1), {}
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        self.send("Network.enable")
        self.send("Runtime.enable")
        self.send("Page.navigate", url=page.as_uri())
        wait_until(lambda: self.evaluate("document.querySelector('[data-outcome]') !== null"))

    def check(self, path, key):
        """Does as a person would. Gives the outcome and all the text that the page then shows."""
        self.evaluate("document.forms[0].reset(); refresh(); keyInput.focus()")
        field = self.send("Runtime.evaluate", expression="document.getElementById('file')")
        self.send("DOM.setFileInputFiles", files=[str(path)], objectId=field["result"]["objectId"])
        self.send("Input.insertText", text=str(key))
        outcome = "document.getElementById('verdict').dataset.outcome"
        verdict = f"{outcome} !== 'waiting' && [{outcome}, document.body.innerText]"
        return wait_until(lambda: self.evaluate(verdict), "the verdict")

    def evaluate(self, expression):
        reply = self.send("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def screenshot(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.send("Emulation.setDeviceMetricsOverride", **size)
        return base64.b64decode(self.send("Page.captureScreenshot")["data"])

    def send(self, method, **parameters):
        id = next(self._ids)
        command = {"id": id, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != id:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1()
            assert more, "Chromium has exited"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
