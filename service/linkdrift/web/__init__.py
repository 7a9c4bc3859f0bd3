"""The web page and the API's reference. They hold no data, so they need no token."""

from linkdrift.web.routes import router

__all__ = ["router"]
