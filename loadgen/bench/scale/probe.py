"""A node that times the turns of its event loop. Run it as `python -m loadgen.bench.scale.probe CONFIG REPORT`.

At each SIGUSR1 it writes the longest turn since the last one to REPORT. A turn is timed by the CPU time of the whole
process, so a thread that keeps the GIL counts, and another process that takes the core does not.
"""

from __future__ import annotations

import asyncio
import gc
import json
import signal
import sys
import time
from pathlib import Path
from types import FrameType

from service.run import serve

TICK_S = 0.001
LOOK_AFTER_S = 0.012
"""A turn that lasts this long is asked where it is."""


class Probe:
    def __init__(self, report: Path) -> None:
        self._report = report
        self._ticked: float | None = None
        self._longest, self._where = (0.0, ""), ""
        signal.signal(signal.SIGUSR1, self._write)
        signal.signal(signal.SIGALRM, self._look)
        gc.callbacks.append(self._note_collection)

    def _write(self, _: int, frame: FrameType | None) -> None:
        if self._ticked is None:
            self._ticked = time.process_time()
            asyncio.get_running_loop().call_soon_threadsafe(self._tick)
        longest, self._longest = self._longest, (0.0, "")
        (written := self._report.with_suffix(".new")).write_text(json.dumps(longest))
        written.rename(self._report)

    def _tick(self) -> None:
        assert self._ticked is not None
        now = time.process_time()
        self._longest, self._ticked, self._where = max(self._longest, (now - self._ticked, self._where)), now, ""
        signal.setitimer(signal.ITIMER_REAL, LOOK_AFTER_S, 2 * TICK_S)
        asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def _note_collection(self, phase: str, info: dict[str, int]) -> None:
        if phase == "stop" and not self._where and self._is_long():
            self._where = f"collecting generation {info['generation']}"

    def _is_long(self) -> bool:
        return self._ticked is not None and time.process_time() - self._ticked >= LOOK_AFTER_S

    def _look(self, _: int, frame: FrameType | None) -> None:
        if self._where or not self._is_long():
            return
        places: list[str] = []
        while frame and len(places) < 3:
            places.append(f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}")
            frame = frame.f_back
        self._where = " < ".join(places)


if __name__ == "__main__":
    Probe(Path(sys.argv[2]))
    serve(Path(sys.argv[1]))
