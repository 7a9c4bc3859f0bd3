"""Which ports are worth an operator's attention."""

from linkdrift.model.ports import Role

UNIMPORTANT_ROLES = (Role.DESK, Role.UNUSED)  # by default their faults never page
