"""Every error of the API has one form: a cause and a remedy."""

from starlette.responses import JSONResponse


class Refusal(Exception):
    """An error that is answered with an HTTP status, a cause and a remedy."""

    def __init__(self, status: int, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.status, self.cause, self.remedy = status, cause, remedy

    def response(self, challenge: str = "Bearer") -> JSONResponse:
        """Build the JSON answer. `challenge` is the WWW-Authenticate header of a 401."""
        headers = {"WWW-Authenticate": challenge} if self.status == 401 else None
        document = {"cause": self.cause, "remedy": self.remedy}
        # What a request said may be quoted here, and need not be sound Unicode.
        sound = {key: text.encode(errors="replace").decode() for key, text in document.items()}
        return JSONResponse(sound, self.status, headers)
