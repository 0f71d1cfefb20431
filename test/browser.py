"""Chromium with a real mouse and keyboard, by its DevTools protocol over a pair of pipes."""

import itertools
import json
import os
import subprocess


class Browser:
    def __init__(self, program, folder):
        (commands, self._out), (self._in, answers) = os.pipe(), os.pipe()
        words = [program, "--headless", "--disable-gpu", "--disable-background-networking"]
        words += ["--disable-component-update", "--no-first-run", "--remote-debugging-pipe"]
        words += [f"--user-data-dir={folder}/profile", "--window-size=1400,1400"]
        words += ["--no-sandbox"] if os.geteuid() == 0 else []
        # It takes them as the descriptors 3 and 4.
        words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 0</dev/null 1>&2', "sh", *words]
        self._process = subprocess.Popen(words, stdin=commands, stdout=answers)
        os.close(commands), os.close(answers)
        self._numbers, self._unread, self._session = itertools.count(), b"", {}
        self.events, self._folder = [], folder
        options = {"behavior": "allow", "downloadPath": str(folder), "eventsEnabled": True}
        self.call("Browser.setDownloadBehavior", **options)
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)
        self.call("Page.enable"), self.call("Runtime.enable")

    def close(self):
        os.close(self._out)  # which ends it
        self._process.wait(60)
        os.close(self._in)

    def call(self, method, **params):
        number = next(self._numbers)
        message = {"id": number, "method": method, "params": params, **self._session}
        os.write(self._out, json.dumps(message).encode() + b"\0")
        return self._until(lambda answer: answer.get("id") == number)["result"]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        self._event("Page.loadEventFired")

    def value(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"][
            "value"
        ]

    def box(self, selector):
        """An element's left, top, width and height."""
        rect = self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        return [rect[key] for key in ("x", "y", "width", "height")]

    def mouse(self, kind, point, **more):
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=point[0], y=point[1], **more)

    def drag(self, start, end):
        for kind, point in (("Pressed", start), ("Moved", end), ("Released", end)):
            self.mouse(kind, point, button="left", buttons=int(kind != "Released"), clickCount=1)

    def click(self, target):
        """A point of the window, or the middle of an element."""
        if isinstance(target, str):
            left, top, width, height = self.box(target)
            target = left + width / 2, top + height / 2
        self.drag(target, target)

    def type(self, selector, text):
        self.value(f"document.querySelector({selector!r}).focus(), 0")
        self.call("Input.insertText", text=text)

    def download(self, button, name):
        """Each download is reported twice, so only its id tells its end from the last one's."""
        self.events.clear()
        self.click(button)
        begun = self._event("Browser.downloadWillBegin")
        self._event("Browser.downloadProgress", guid=begun["guid"], state="completed")
        assert begun["suggestedFilename"] == name
        return self._folder / name

    def _event(self, method, **params):
        def wanted(event):
            return event.get("method") == method and params.items() <= event["params"].items()

        return self._until(wanted)["params"]

    def _until(self, wanted):
        while not (found := next(filter(wanted, self.events), None)):
            assert (more := os.read(self._in, 2**20)), "the browser has ended"
            *whole, self._unread = (self._unread + more).split(b"\0")
            self.events += map(json.loads, whole)
            assert "Runtime.exceptionThrown" not in [e.get("method") for e in self.events]
        return found
