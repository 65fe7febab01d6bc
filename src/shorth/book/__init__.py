"""What the notebooks use to show their results. It is not part of the public interface."""

from shorth.book.grid import show
from shorth.book.prose import caption, claim, counted, listed, say
from shorth.book.start import setup

__all__ = ["caption", "claim", "counted", "listed", "say", "setup", "show"]
