"""Every error of the API has one form: a cause and a remedy."""

import sqlite3

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from warnsys.errors import InputError

_SEE_ROUTES = "/api/v1/openapi.json lists the routes and what they take"


class Refusal(Exception):
    def __init__(self, status: int, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.status, self.cause, self.remedy = status, cause, remedy

    def response(self, challenge: str = "Bearer") -> JSONResponse:
        headers = {"WWW-Authenticate": challenge} if self.status == 401 else None
        document = {"cause": self.cause, "remedy": self.remedy}
        # What a request said may be quoted here, and need not be sound Unicode.
        sound = {key: text.encode(errors="replace").decode() for key, text in document.items()}
        return JSONResponse(sound, self.status, headers)


def answer_errors(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> JSONResponse:
        return _refusal_for(error).response()

    for kind in (Refusal, InputError, RequestValidationError, HTTPException, sqlite3.Error):
        app.add_exception_handler(kind, answer)


def _refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError):
        return Refusal(409, error.cause, error.remedy)
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        return Refusal(422, f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}", _SEE_ROUTES)
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, error.detail.lower(), _SEE_ROUTES)
    return Refusal(503, f"the store cannot be used: {error}", "Check the disk and its free space")
