"""What the notebooks use to show their results. It is not part of the public interface."""

from shorth.book.prose import say, setup, show

__all__ = ["say", "setup", "show"]
