"""The paper's experiments, run with its estimator and with the library's defaults."""

from riemiss.experiments._run import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
