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
from typing import Any

from aiohttp import web

from streaming.errors import Failure
from streaming.sockets import LOOPBACK, is_loopback
from towline.monitor import process
from towline.monitor.answers import Answers
from towline.monitor.watch import Watch
from towline.run.remote_control import send_command

VERSION = 1
LOOK_S = 0.2
MOST_COLUMNS, MOST_BODY_BYTES = 256, 16_384
PAGE = Path(__file__).with_name("page")
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Server:
    """Another site in the operator's browser cannot read an answer, so it cannot learn the token that commands need;
    nor can it pose as us by pointing its own name at this address, since only our own names are answered."""

    def __init__(self, folder: Path, host: str, controls: bool, token: str) -> None:
        self.folder, self.controls, self.token = folder, controls, token
        self.names = {LOOPBACK, "localhost", "::1", host.lower()}
        self.watch = Watch(folder)
        self.answers = Answers(self.watch.results)
        self.asked_s: float | None = None
        self.app = web.Application(middlewares=[self._guard], client_max_size=MOST_BODY_BYTES)
        self.app.add_routes(
            [
                *(web.get(f"/api/{name}", getattr(self, name)) for name in ("state", "rows", "section", "ping")),
                *(web.get(f"/api/{name}", getattr(self, name)) for name in ("track", "events")),
                *(web.post(f"/api/{name}", getattr(self, name)) for name in ("command", "acknowledge")),
                web.get("/{name:[a-z.]*}", self.page),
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
        path = PAGE / (request.match_info["name"] or "index.html")
        if path.suffix not in TYPES or not path.is_file():
            return _refusal(404, "There is no such page.")
        return web.Response(body=path.read_bytes(), content_type=TYPES[path.suffix], charset="utf-8")

    async def state(self, request: web.Request) -> web.Response:
        """The page's pace is set here, since browsers slow the timers of a tab that is not in front."""
        if "wait" in request.query:
            await asyncio.sleep(LOOK_S if self.watch.status == "running" else 4 * LOOK_S)
        self.asked_s, local = time.monotonic(), is_loopback(request.remote or "")
        state, line = self.watch.state(), self.answers.line()
        run = f"{self.folder} {self.watch.results.summary.get('started_utc')}"
        rights = {"token": self.token if local else None, "controls": local and self.controls}
        return web.json_response({"version": VERSION, "run": run, **rights, **state, **line})

    async def rows(self, request: web.Request) -> web.Response:
        return web.json_response(self.answers.rows(_wanted(request), "smoothed" in request.query))

    async def section(self, request: web.Request) -> web.Response:
        name, thin = request.query.get("name", ""), _number(request, "thin", 1, 1 << 22)
        if not len(self.watch.results) or name not in (
            *self.watch.results.traces.names,
            *self.watch.results.columns.names,
        ):
            return _refusal(404, "This run has no such section.")
        return web.Response(body=self.answers.section(name, _wanted(request), thin, "signed" in request.query))

    async def ping(self, request: web.Request) -> web.Response:
        index, query = _number(request, "row", 0, 1 << 40), request.query
        now = "now" in query and self.watch.status == "running" and not self.watch.state()["replay"]
        return web.json_response(self.answers.ping(index, "smoothed" in query, now))

    async def track(self, _: web.Request) -> web.Response:
        return web.json_response(self.answers.track())

    async def events(self, request: web.Request) -> web.Response:
        return web.json_response(self.watch.results.events[_number(request, "first", 0, 1 << 40) :])

    async def command(self, request: web.Request) -> web.Response:
        if not self.controls:
            return _refusal(403, "This monitor has no controls. Use `towline control`.")
        return web.json_response({"text": await asyncio.to_thread(send_command, self.folder, await _body(request))})

    async def acknowledge(self, request: web.Request) -> web.Response:
        self.watch.alarms.acknowledge(episodes := await _body(request))
        if self.watch.status == "running":
            await asyncio.to_thread(send_command, self.folder, {"kind": "acknowledge", "episodes": episodes})
        return web.json_response({"text": "Acknowledged."})

    def _look(self) -> None:
        self.watch.look()
        if self.watch.replaced:
            with contextlib.suppress(Failure):  # until the new run has begun to write
                old, self.watch = self.watch, Watch(self.folder)
                self.answers = Answers(self.watch.results)
                old.close()

    async def serve(self, listeners: list[socket.socket], goes_on: Callable[[], bool]) -> None:
        runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            for listener in listeners:
                await web.SockSite(runner, listener).start()
            while goes_on():
                await asyncio.sleep(LOOK_S)
                self._look()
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


async def _body(request: web.Request) -> dict[str, Any]:
    if not isinstance(body := json.loads(await request.read()), dict):
        raise ValueError("not an object")
    json.dumps(body, ensure_ascii=False).encode()  # half a surrogate pair could not be passed on
    return body


def view(folder: Path, host: str, port: int, opens_browser: bool) -> None:
    """`towline view`: in this process, until Ctrl-C."""
    with contextlib.ExitStack() as stack:
        server = Server(folder, host, False, secrets.token_hex(16))
        stack.callback(lambda: server.watch.close())
        server.answers.line()  # a damaged folder is refused here, and not in the page
        listeners = process.listeners(host, port)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        process.announce(host, listeners[0].getsockname()[1], opens_browser)
        print("Ctrl-C ends it.", flush=True)
        asyncio.run(server.serve(listeners, lambda: True))
