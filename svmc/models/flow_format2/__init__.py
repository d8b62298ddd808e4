"""Flow as it was in files of format 2, kept unchanged so that those fits keep their forecasts.

Nothing is fitted with it: given to `svmc.fit`, such a model becomes today's Flow.
"""

from svmc.models.flow_format2.model import FlowOfFormat2

__all__ = ["FlowOfFormat2"]
