"""Steady traffic on a one-minute step, with a fault on request."""

import random
import time

from tests.servers import wait_for

STEP = 60
RATE = 1e6
WARM = 400  # points, after which any detector has an opinion
AWKWARD = 'we"ird\\ {a="1"} 100%s %\n<img src=x>;=\x1b[31m→'


class Traffic:
    """Its clock starts far enough back to leave room for a test's points."""

    def __init__(self, client, links=("core1/xe-0/0/1:in",), headers=None):
        self.client, self.links, self.headers = client, list(links), headers
        self.first = self.time = (int(time.time()) // STEP - 3 * WARM) * STEP
        self._random = random.Random(1)

    def send(self, points, level=1.0):
        rows = []
        for _ in range(points):
            self.time += STEP
            for link in self.links:
                rows.append({"link": link, "time": self.time, "value": level * RATE * self._random.gauss(1, 0.01)})
        body = {"kind": "rate", "measurements": rows}
        answer = self.client.post("/api/v1/measurements", json=body, headers=self.headers)
        assert answer.json().get("accepted") == len(rows), answer.text
        return self

    def warm(self):
        return self.send(WARM)

    def open_alarms(self):
        params = {"link": self.links[0]}
        return self.client.get("/api/v1/alarms", params=params, headers=self.headers).json()["alarms"]

    def fail(self):
        """Drop to nothing, and return the alarm."""
        self.send(10, level=0)
        return wait_for(self.open_alarms, "an alarm")[0]

    def recover(self):
        self.send(60)
        wait_for(lambda: not self.open_alarms(), "the alarm to end")
