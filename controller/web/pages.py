"""The console's files, and plotly's script from the installed package."""

import mimetypes
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles


def add_pages(app: FastAPI) -> None:
    # Windows takes these from its registry, and browsers refuse a module of the wrong type.
    for extension, kind in ((".js", "text/javascript"), (".css", "text/css"), (".svg", "image/svg+xml")):
        mimetypes.add_type(kind, extension)
    console = StaticFiles(directory=Path(__file__).with_name("console"))
    spec = find_spec("plotly")  # finds it without the cost of importing it
    assert spec and spec.origin
    plotly = StaticFiles(directory=Path(spec.origin).with_name("package_data"))

    @app.get("/", include_in_schema=False)
    async def page(request: Request) -> Response:
        return await console.get_response("index.html", request.scope)

    @app.get("/static/plotly.min.js", include_in_schema=False)
    async def charts(request: Request) -> Response:
        return await plotly.get_response("plotly.min.js", request.scope)

    app.mount("/static", console)
