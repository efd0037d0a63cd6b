"""The former names of `layout`."""

from dkf_ros.estimators.layout import MOST_HIDDEN_STATES, Layout, Variable

Drifts, Carried = Layout, Variable
__all__ = ["MOST_HIDDEN_STATES", "Carried", "Drifts"]
