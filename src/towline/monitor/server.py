"""The monitor's web server. Pages only ever ask, so one that freezes or vanishes costs nothing, and needs no queue."""

import asyncio
import contextlib
import json
import secrets
import signal
import socket
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aiohttp import web

from streaming.errors import Failure
from streaming.sockets import LOOPBACK, is_loopback
from towline.monitor import editing, process
from towline.monitor.answers import Answers
from towline.monitor.velocities import velocity_panel
from towline.monitor.watch import Watch
from towline.output import folder as output
from towline.products.display import Display, parse_display
from towline.products.interpreted import Interpreted
from towline.run.remote_control import send_command

if TYPE_CHECKING:
    from towline.monitor.overview import Overview

VERSION = 1
LOOK_S = 0.2
MOST_COLUMNS, MOST_BODY_BYTES, MOST_OPEN = 256, 16_384, 6
QUESTIONS = ("state", "rows", "section", "ping", "track", "events", "velocities", "find", "survey", "crossings")
PAGE = Path(__file__).with_name("page")
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Opened:
    """One line's folder, which another run may take over."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.watch = folder, Watch(folder)
        self.answers = Answers(self.results)

    @property
    def results(self) -> Interpreted:
        return self.watch.results

    def look(self) -> None:
        self.watch.look()
        if self.watch.replaced:
            with contextlib.suppress(Failure):  # until the new run has begun to write
                old, self.watch = self.watch, Watch(self.folder)
                self.answers = Answers(self.results)
                old.close()


class Server:
    """Another site in the operator's browser cannot read an answer, so it cannot learn the token that commands need;
    nor can it pose as us by pointing its own name at this address, since only our own names are answered."""

    def __init__(self, folder: Path, host: str, controls: bool, token: str, overview: "Overview | None" = None) -> None:
        self.folder, self.controls, self.token, self.overview = folder, controls, token, overview
        self.names = {LOOPBACK, "localhost", "::1", host.lower()}
        self._open = {} if overview else {0: Opened(folder)}
        self._edited, self._reading = asyncio.Event(), asyncio.Lock()
        self.asked_s: float | None = None
        self.app = web.Application(middlewares=[self._guard], client_max_size=MOST_BODY_BYTES)
        for root in ("", *["/line/{line:[0-9]{1,6}}"] * bool(overview)):
            self.app.add_routes(
                [
                    *(web.get(f"{root}/api/{name}", getattr(self, name)) for name in QUESTIONS),
                    *(
                        web.post(f"{root}/api/{name}", getattr(self, name))
                        for name in ("command", "acknowledge", "edit")
                    ),
                    web.get(root + "/{name:[a-z.]*}", self.page),
                ]
            )

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            own_page = request.headers.get("Origin", f"http://{request.host}") == f"http://{request.host}"
            if request.url.host not in self.names or not own_page:
                response: web.StreamResponse = _refusal(403, "Open the monitor by the address that towline printed.")
            elif request.method == "POST" and not self._has_token(request):
                response = _refusal(403, "Only the monitor's own page, on the computer that runs it, may do that.")
            else:
                response = await handler(request)
        except Failure as failure:
            response = _refusal(422, str(failure))
        except OSError as error:
            response = _refusal(422, f"{error.filename or self.folder}: {error.strerror}.")
        except ValueError:
            response = _refusal(400, "The request is malformed.")
        response.headers.update(HEADERS)
        return response

    def _has_token(self, request: web.Request) -> bool:
        given = request.headers.get("X-Towline-Token", "").encode(errors="replace")
        return is_loopback(request.remote or "") and secrets.compare_digest(given, self.token.encode())

    async def page(self, request: web.Request) -> web.Response:
        path = PAGE / (
            request.match_info["name"]
            or ("survey.html" if self.overview and "line" not in request.match_info else "index.html")
        )
        if path.suffix not in TYPES or not path.is_file():
            return _refusal(404, "There is no such page.")
        return web.Response(body=path.read_bytes(), content_type=TYPES[path.suffix], charset="utf-8")

    async def survey(self, _: web.Request) -> web.Response:
        if not self.overview:
            return _refusal(404, "This is one line, and no survey.")
        return web.json_response(await self._in_turn(self.overview.described))

    async def crossings(self, request: web.Request) -> web.Response:
        overview, number = self.overview, int(request.match_info.get("line", 0))
        return web.json_response(await self._in_turn(lambda: overview.crossings(number)) if overview else [])

    async def state(self, request: web.Request) -> web.Response:
        """The page's pace is set here, since browsers slow the timers of a tab that is not in front."""
        if "wait" in request.query:
            with contextlib.suppress(TimeoutError):
                running = self.opened(request).watch.status == "running"
                await asyncio.wait_for(self._edited.wait(), LOOK_S if running else 4 * LOOK_S)
        self.asked_s, local, opened = time.monotonic(), is_loopback(request.remote or ""), self.opened(request)
        state, line = opened.watch.state(), opened.answers.line()
        run = f"{opened.folder} {opened.results.summary.get('started_utc')}"
        rights = {"token": self.token if local else None, "controls": local and self.controls}
        return web.json_response(
            {"version": VERSION, "run": run, "survey": bool(self.overview), **rights, **state, **line}
        )

    async def rows(self, request: web.Request) -> web.Response:
        answers = self.opened(request).answers
        return web.json_response(answers.rows(_wanted(request), "smoothed" in request.query, _display(request)))

    async def section(self, request: web.Request) -> web.Response:
        name, thin, opened = request.query.get("name", ""), _number(request, "thin", 1, 1 << 22), self.opened(request)
        if not len(opened.results) or name not in (*opened.results.traces.names, *opened.results.columns.names):
            return _refusal(404, "This run has no such section.")
        signed = "signed" in request.query
        return web.Response(body=opened.answers.section(name, _wanted(request), thin, signed, _display(request)))

    async def ping(self, request: web.Request) -> web.Response:
        index, query, opened = _number(request, "row", 0, 1 << 40), request.query, self.opened(request)
        now = "now" in query and opened.watch.status == "running" and not opened.watch.state()["replay"]
        return web.json_response(opened.answers.ping(index, "smoothed" in query, now))

    async def velocities(self, request: web.Request) -> web.Response:
        return web.json_response(velocity_panel(self.opened(request).results, _number(request, "row", 0, 1 << 40)))

    async def find(self, request: web.Request) -> web.Response:
        return web.json_response(self.opened(request).answers.row_at(float(request.query.get("along_m", ""))))

    async def track(self, request: web.Request) -> web.Response:
        return web.json_response(self.opened(request).answers.track())

    async def events(self, request: web.Request) -> web.Response:
        return web.json_response(self.opened(request).results.events[_number(request, "first", 0, 1 << 40) :])

    async def edit(self, request: web.Request) -> web.Response:
        asked = await _body(request)
        said = editing.apply(self.opened(request).results, asked)
        self._edited.set()
        self._edited = asyncio.Event()
        return web.json_response({"text": said})

    async def command(self, request: web.Request) -> web.Response:
        if not self.controls:
            return _refusal(403, "This monitor has no controls. Use `towline control`.")
        return web.json_response({"text": await asyncio.to_thread(send_command, self.folder, await _body(request))})

    async def acknowledge(self, request: web.Request) -> web.Response:
        episodes, opened = await _body(request), self.opened(request)
        opened.watch.alarms.acknowledge(episodes)
        if opened.watch.status == "running":
            await asyncio.to_thread(send_command, opened.folder, {"kind": "acknowledge", "episodes": episodes})
        return web.json_response({"text": "Acknowledged."})

    def opened(self, request: web.Request | None = None) -> Opened:
        """The line that a request is about. Only the latest few of a survey's lines stay open."""
        number = int(request.match_info.get("line", 0)) if request else 0
        folders = self.overview.folders if self.overview else [self.folder]
        if number >= len(folders):
            raise Failure("This survey has no such line.")
        self._open[number] = self._open.pop(number) if number in self._open else Opened(folders[number])
        if len(self._open) > MOST_OPEN:
            self._open.pop(next(iter(self._open))).watch.close()
        return self._open[number]

    def close(self) -> None:
        for each in self._open.values():
            each.watch.close()

    async def _in_turn(self, work: Callable[[], Any]) -> Any:
        async with self._reading:
            return await asyncio.to_thread(work)

    async def serve(self, listeners: list[socket.socket], goes_on: Callable[[], bool]) -> None:
        runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            for listener in listeners:
                await web.SockSite(runner, listener).start()
            while goes_on():
                await asyncio.sleep(LOOK_S)
                for each in self._open.values():
                    each.look()
        finally:
            await runner.cleanup()


def _refusal(status: int, text: str) -> web.Response:
    return web.json_response({"text": text}, status=status)


def _number(request: web.Request, name: str, least: int, most: int) -> int:
    if not least <= (value := int(request.query.get(name, least))) <= most:
        raise ValueError(name)
    return value


def _wanted(request: web.Request) -> range:
    first, step = _number(request, "first", 0, 1 << 40), _number(request, "step", 1, 1 << 30)
    return range(first, first + step * _number(request, "count", 1, MOST_COLUMNS), step)


def _display(request: web.Request) -> Display:
    return parse_display({key: value for key, value in request.query.items() if key in Display.model_fields})


async def _body(request: web.Request) -> dict[str, Any]:
    if not isinstance(body := json.loads(await request.read()), dict):
        raise ValueError("not an object")
    json.dumps(body, ensure_ascii=False).encode()  # half a surrogate pair could not be passed on
    return body


def view(folder: Path, host: str, port: int, opens_browser: bool) -> None:
    """`towline view`: in this process, until Ctrl-C."""
    with contextlib.ExitStack() as stack:
        overview = None
        if not (folder / output.ESTIMATES).exists() and any(folder.glob(f"*/{output.ESTIMATES}")):
            from towline.monitor.overview import Overview

            overview = Overview(folder)
        server = Server(folder, host, False, secrets.token_hex(16), overview)
        stack.callback(server.close)
        if not overview:
            server.opened().answers.line()  # a damaged folder is refused here, and not in the page
        listeners = process.listeners(host, port)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        process.announce(host, listeners[0].getsockname()[1], opens_browser)
        print("Ctrl-C ends it.", flush=True)
        asyncio.run(server.serve(listeners, lambda: True))
