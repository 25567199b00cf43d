"""How the daemon treats late, missing and doubtful inputs."""

from models.spec import Spec


class DaemonSettings(Spec):
    pass
