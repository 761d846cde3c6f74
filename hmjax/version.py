"""The version of hmjax."""

__version__ = "0.1.0"
